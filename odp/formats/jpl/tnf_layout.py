"""Where a TNF's records hold each field that odp reads, and what becomes of the others. Names are TRK-2-34's."""

import numpy as np

from odp.formats.keywords import keyword_table

RANGE, RAMP, CARRIER, PHASE = 7, 9, 16, 17
"""Data types."""

TIME = np.dtype([("year", ">u2"), ("day", ">u2"), ("seconds", ">f8")])
_DERIVED = {  # name: (offset, type)
    "scft_id": (39, "u1"),
    "time": (44, TIME),
    "ul_band": (63, "u1"),
    "transmit_time_tag_delay": (70, ">f8"),
    "ul_zheight_corr": (78, ">f4"),
    "dl_dss_id": (82, "u1"),
    "prdx_mode": (85, "u1"),
    "ul_prdx_stn": (86, "u1"),
    "ul_band_dl": (87, "u1"),
    "array_delay": (88, ">f8"),
    "fts_vld_flag": (96, "u1"),
    "carr_lock_stat": (97, "u1"),
    "array_flag": (98, "u1"),
    "rcv_time_tag_delay": (100, ">f8"),
    "dl_zheight_corr": (108, ">f4"),
    "vld_ul_stn": (112, "u1"),
    "vld_dop_mode": (113, "u1"),
    "vld_scft_coh": (114, "u1"),
    "vld_dl_band": (115, "u1"),
    "scft_transpd_lock": (116, "u1"),
    "scft_osc_freq": (120, ">f8"),
    "scft_transpd_delay": (128, ">f8"),
    "scft_transpd_turn_num": (136, ">u4"),
    "scft_transpd_turn_den": (140, ">u4"),
}
_COUNTED = {**_DERIVED, "num_obs": (188, ">u2"), "obs_cnt_time": (190, ">f4")}
LAYOUTS = {
    RAMP: {
        "time": (48, TIME),
        "ul_dss_id": (66, "u1"),
        "ramp_freq": (118, ">f8"),
        "ramp_rate": (126, ">f8"),
        "ramp_type": (134, "u1"),
    },
    CARRIER: {**_COUNTED, "rcv_carr_obs": (194, ">f8")},
    PHASE: {**_COUNTED, "phase_start": (194, TIME), "phase_cycles": (206, ">u8"), "phase_fraction": (214, ">u4")},
    RANGE: {
        **_DERIVED,
        "ul_stn_cal": (164, ">f8"),
        "dl_stn_cal": (172, ">f8"),
        "meas_rng": (180, ">f8"),
        "exc_scalar_num": (254, ">u4"),
        "exc_scalar_den": (258, ">u4"),
        "rng_modulo": (270, ">u4"),
        "ul_freq": (282, ">f8"),
        "rng_type": (290, "u1"),
        "rng_vld_flag": (338, "u1"),
        "rng_config_flag": (339, "u1"),
    },
}
VALUE_BYTES = {CARRIER: 18, PHASE: 22}
"""The spacing of further values, in a record that holds several."""

_WARNED = {
    "It says that the station's equipment was not synchronized with its frequency standard. If those passes fit "
    "badly, edit them out.": "fts_vld_flag",
    "It says that the ranging equipment's settings changed during a measurement. If those points fit badly, edit "
    "them out.": "rng_config_flag",
}
FIELDS = keyword_table(
    " ".join({name for layout in LAYOUTS.values() for name in layout} - set(_WARNED.values())),
    harmless={
        "They say who made or changed the record, and when.": """orig_id last_modifier_id rec_seq_num rct_day rct_msec
            stn_stream_src dl_software_version mod_day mod_msec version_num sub_version_num sub_sub_version_num""",
        "They name the equipment, whose delays the record gives.": """ul_assembly_num transmit_num dl_chan_num lna_num
            lna_corr_value scft_transpd_num scft_osc_type rng_chan_num""",
        "They are of the receiving station when it received. The validated mode says what the link was.": """
            transmit_stat transmit_mode cmd_modul_stat rng_modul_stat scft_twnc_stat""",
        "They are the DSN's own statistics, and the fit finds its own weights and outliers.": """figure_merit drvid rtlt
            prn0 transmit_pwr inphs_correl quad_phs_correl rng_noise rng_prefit_resid rng_dl_prefit_resid
            rng_prefit_resid_vld_flag rng_dl_prefit_resid_vld_flag rng_resid_tol_value drvid_tol_value
            prn0_resid_tol_value rng_sigma_tol_value fom_tol_value rng_resid_tol_flag drvid_tol_flag
            prn0_resid_tol_flag rng_sigma_tol_flag""",
        "They describe the ranging code, of which the modulus and the scale are all that the model needs.": """
            clock_waveform chop_start_num invert correl_type t1 t2 t3 first_comp_num last_comp_num chop_comp_num
            num_drvid transmit_inphs_time rcv_inphs_time carr_sup_rng_modul rng_cycle_time""",
        "They follow from fields that are read.": "rng_obs rng_obs_dl cnt_time ul_hi_phs_cycles ul_lo_phs_cycles "
        "ul_frac_phs_cycles",
        "They say how a value was come by, and the value is read.": """fabricated_ul_flag fabricated_sfdu_flag
            stn_cal_corr_flag time_tag_corr_flag type_time_corr_flag""",
    },
    warned=_WARNED,
)
