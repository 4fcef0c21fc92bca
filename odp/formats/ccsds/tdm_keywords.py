"""What odp does with each keyword of the Tracking Data Message (CCSDS 503.0-B-2)."""

from odp.formats.keywords import keyword_table, spelled_out

HEADER = keyword_table(
    "", {"It describes the message.": "CCSDS_TDM_VERS CREATION_DATE ORIGINATOR MESSAGE_ID CLASSIFICATION"}
)

METADATA = keyword_table(
    used="""
        TIME_SYSTEM STOP_TIME PARTICIPANT_# MODE PATH TRANSMIT_BAND RECEIVE_BAND TURNAROUND_NUMERATOR
        TURNAROUND_DENOMINATOR TIMETAG_REF INTEGRATION_INTERVAL INTEGRATION_REF FREQ_OFFSET RANGE_MODE RANGE_MODULUS
        RANGE_UNITS TRANSMIT_DELAY_# RECEIVE_DELAY_# CORRECTION_DOPPLER CORRECTION_RANGE CORRECTION_RECEIVE
        CORRECTION_TRANSMIT CORRECTIONS_APPLIED
    """,
    harmless={
        "It describes the segment, whose records speak for themselves.": "TRACK_ID DATA_TYPES START_TIME",
        "The arc says what the ephemerides are.": "EPHEMERIS_NAME_#",
        "Raw and validated data are edited alike.": "DATA_QUALITY",
        "It belongs to differenced data, which are counted as left out.": "PATH_1 PATH_2",
        "It belongs to data that are not used.": """
            ANGLE_TYPE REFERENCE_FRAME INTERPOLATION INTERPOLATION_DEGREE DOPPLER_COUNT_BIAS DOPPLER_COUNT_SCALE
            DOPPLER_COUNT_ROLLOVER CORRECTION_ANGLE_1 CORRECTION_ANGLE_2 CORRECTION_MAG CORRECTION_RCS
            CORRECTION_ABERRATION_YEARLY CORRECTION_ABERRATION_DIURNAL
        """,
    },
)

OBSERVABLES = {
    **dict.fromkeys(spelled_out("RECEIVE_FREQ RECEIVE_FREQ_#"), "Hz"),
    **dict.fromkeys(["DOPPLER_INTEGRATED", "DOPPLER_INSTANTANEOUS"], "km/s"),
    "RANGE": "km",
}
UNITS = {
    **OBSERVABLES,
    **dict.fromkeys(spelled_out("TRANSMIT_FREQ_#"), "Hz"),
    **dict.fromkeys(spelled_out("TRANSMIT_FREQ_RATE_#"), "Hz/s"),
}
"""Of the data that are used. RANGE_UNITS may change that of RANGE."""

_ANGLES, _VLBI = "ANGLE_1 ANGLE_2", "DOR VLBI_DELAY"
_COUNTS = "RECEIVE_PHASE_CT_# TRANSMIT_PHASE_CT_# DOPPLER_COUNT"
_STRENGTH, _CLOCKS = "CARRIER_POWER PC_N0 PR_N0 MAG RCS", "CLOCK_BIAS CLOCK_DRIFT"
_MEDIA, _WEATHER = "STEC TROPO_DRY TROPO_WET", "PRESSURE RHUMIDITY TEMPERATURE"

DATA = keyword_table(
    used=" ".join(UNITS),
    harmless={
        "Weights come from the arc, or from each pass's scatter.": _STRENGTH,
        "The troposphere comes from its seasonal model and from tracking.media.": _WEATHER,
    },
    warned={
        "odp fits only Doppler and range from a TDM.": f"{_ANGLES} {_VLBI}",
        "To fit them, give the counts as RECEIVE_FREQ and TRANSMIT_FREQ.": _COUNTS,
        "Time tags are taken as they stand.": _CLOCKS,
        "To calibrate the data, list media files in tracking.media.": _MEDIA,
    },
)

NOT_MODELLED = {
    keyword: reason
    for reason, keywords in {
        "angles": _ANGLES,
        "VLBI": _VLBI,
        "phase or Doppler counts": _COUNTS,
        "signal strength": _STRENGTH,
        "clock offsets": _CLOCKS,
        "media and weather": f"{_MEDIA} {_WEATHER}",
    }.items()
    for keyword in spelled_out(keywords)
}
"""The words under which the records of each other data keyword are counted as left out."""
