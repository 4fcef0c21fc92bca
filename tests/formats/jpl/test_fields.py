"""Each field of an ODF, a TNF and a media file is used, known to be harmless, or named in a warning."""

import struct

import numpy as np
import pytest

from odp.core.errors import InputError
from odp.formats.jpl import media, odf, tnf_layout
from odp.formats.keywords import Use
from odp.formats.read import read_tracking
from odp.formats.tracking import BANDS, Turnarounds
from tests.formats import samples

ION = "ADJUST(DOPRNG) BY CONST(2.0) MODEL(CHPART) FROM(05/09/02,00:00) TO(05/09/03,00:00) DSN(C60) SCID(82).\n"


def outcome(path):
    try:
        tracking = read_tracking(path)
    except InputError:
        return None
    return [each.tobytes() for each in (tracking.points, tracking.one_way, tracking.ramps)], tracking.skipped


def patched(record, **fields):
    """A derived TNF record, with fields set by name."""
    record = bytearray(record)
    for name, value in fields.items():
        offset, form = tnf_layout.LAYOUTS[record[31]][name]
        record[offset : offset + np.dtype(form).itemsize] = np.array(value, form).tobytes()
    return bytes(record)


@pytest.mark.parametrize("name", odf.ORBIT_FIELDS)
def test_each_field_of_an_odf_record_acts_as_the_table_says(saved, name):
    names = list(odf.ORBIT_FIELDS)
    bit = 1 << sum(odf.ORBIT_FIELDS[later] for later in names[names.index(name) + 1 :])
    records = [samples.odf_point(samples.APRIL_16_S + 46800, kind) for kind in (12, 37)]
    ramps = (2030, 14, [samples.odf_ramp(samples.APRIL_16_S, samples.APRIL_16_S + 50000)])
    flipped = [(int.from_bytes(record) ^ bit).to_bytes(36) for record in records]
    before, after = (outcome(saved(samples.odf((109, 0, each), ramps))) for each in (records, flipped))
    assert (before != after) == (odf.FIELDS[name].use is Use.USED)


def test_an_odf_without_ramps_gives_each_records_own_uplink(saved):
    records = [samples.odf_point(samples.APRIL_16_S, constant_reference=flag) for flag in (1, 0)]
    assert read_tracking(saved(samples.odf((109, 0, records)))).points["uplink_hz"].tolist() == [7175e6] * 2
    assert not read_tracking(saved(samples.ODF)).points["uplink_hz"].any()
    label = struct.pack(">16x5I", 82, 0, 0, 19580101, 0)
    with pytest.raises(InputError, match="counts time from 19580101"):
        read_tracking(saved(samples.odf((101, 0, [label]), (109, 0, records))))


@pytest.mark.parametrize(("spacecraft", "ratio"), [(82, 14 / 15), (61, 3344 / 3599)])
def test_ka_ka_takes_the_spacecrafts_own_ratio(saved, spacecraft, ratio):
    link, items = 2 << 29 | 25 << 22 | 25 << 15 | 12 << 7 | 0b111111 << 1, spacecraft << 47 | 1 << 46 | 34316 * 10**9
    path = saved(samples.odf((109, 0, [struct.pack(">IIiiIQQ", samples.APRIL_16_S, 0, 0, 0, link, items, 100 << 22)])))
    (point,) = read_tracking(path).points
    assert (point["turnaround"], point["reference_hz"]) == (ratio, pytest.approx(34316e6 * ratio, abs=1e-4))
    assert read_tracking(path, Turnarounds({"Ka/Ka": (3360, 3599)})).points["turnaround"] == 3360 / 3599


def test_the_tnf_table_holds_every_field_that_is_read():
    read = {name for layout in tnf_layout.LAYOUTS.values() for name in layout}
    assert read == {name for name, each in tnf_layout.FIELDS.items() if each.use is not Use.HARMLESS}


def test_a_tnf_byte_outside_the_layout_changes_nothing(saved):
    for record in (samples.tnf_carrier(1, 8.43e9), samples.tnf_range(1, 5.0)):
        places = tnf_layout.LAYOUTS[record[31]].values()
        read = {offset + byte for offset, form in places for byte in range(np.dtype(form).itemsize)}
        filled = bytes(byte if at < 32 or at in read else 0x55 for at, byte in enumerate(record))
        assert outcome(saved(filled)) == outcome(saved(record))


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"carr_lock_stat": 5}, "carrier out of lock"),
        ({"carr_lock_stat": 2}, "carrier out of lock"),
        ({"vld_scft_coh": 2}, "transponder not coherent"),
        ({"scft_transpd_lock": 1}, "transponder out of lock"),
    ],
)
def test_tnf_data_out_of_lock_are_counted(saved, fields, reason):
    locked = {"carr_lock_stat": 4, "fts_vld_flag": 1, "vld_scft_coh": 1, "scft_transpd_lock": 2}
    records = samples.tnf_carrier(1, 8.43e9), samples.tnf_range(1, 5.0)
    tracking = read_tracking(saved(b"".join(patched(each, **locked | own) for each in records for own in ({}, fields))))
    assert (len(tracking.points), tracking.skipped) == (2, {reason: 2})


def test_tnf_bands_delays_and_warnings(saved):
    def only(record, **fields):
        return read_tracking(saved(patched(record, **fields)))

    carrier, ranging = samples.tnf_carrier(1, 8.43e9), samples.tnf_range(1, 5.0)
    assert only(carrier, ul_band=0, ul_band_dl=2).points["uplink_band"] == BANDS["X"]
    assert only(carrier, ul_band=3, ul_band_dl=2, vld_dop_mode=3, vld_ul_stn=63).points["uplink_band"] == BANDS["X"]
    for record, added_s in ((carrier, 1e-3), (ranging, 0.0)):
        delays_s = [only(record, array_flag=flag, array_delay=1e-3).points["downlink_delay_s"] for flag in (0, 1)]
        assert delays_s[1] - delays_s[0] == pytest.approx(added_s)
    (point,) = only(carrier, vld_dop_mode=1, scft_osc_freq=2299e6).one_way
    assert (point["turnaround"], point["value"]) == (880 / 240, pytest.approx(8.43e9 - 2299e6 * 880 / 240))
    assert "fts_vld_flag is not used" in only(carrier, carr_lock_stat=4).warnings[0]


@pytest.mark.parametrize("word", [name for name, each in media.KEYWORDS.items() if each.use is not Use.USED])
def test_media_words_that_are_not_used_are_harmless_or_named(saved, word):
    old, new = {"WEIGHT": ("ADJUST", word), "DRVID": ("CHPART", word), "QUASAR": ("SCID", word)}.get(
        word, ("DOPRNG", word)
    )
    file = media.read_media_file(saved(ION + ION.replace(old, new)))
    assert len(file.calibrations) == 1
    assert [word in warning for warning in file.warnings] == [True] * (media.KEYWORDS[word].use is Use.WARNED)


def test_media_limits(saved):
    (plain,) = media.read_media(saved(ION))
    after, other = media.read_media(
        saved(ION.replace("FROM", "AFTER").replace(" TO(05/09/03,00:00)", "").replace("C60", "C60,14"))
    )
    assert (after.start_calendar_s, after.end_calendar_s) == (plain.start_calendar_s, np.inf)
    assert (other.stations, after.delay_m(np.array([1e9]))) == (range(14, 15), 2.0)
    (limited,) = media.read_media(saved(ION.replace("DOPRNG", "F2,RANGE").replace("SCID(82)", "BAND(KA)")))
    assert (limited.types, limited.band) == ({"doppler2", "range"}, BANDS["Ka"])
    with pytest.raises(InputError, match="between which its series runs"):
        media.read_media(
            saved(
                ION.replace("CONST(2.0)", "NRMPOW(2.0,1.0)").replace(" TO(05/09/03,00:00)", "").replace("FROM", "AFTER")
            )
        )
