"""The DSN's Tracking and Navigation File (TRK-2-34): big-endian records that each state their length."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats, Ints, Mask, Records
from odp.core.epochs import DAY_NS, NS_PER_S, tai_ns_from_calendar_ns
from odp.core.errors import InputError
from odp.formats.jpl import tnf_layout as layout
from odp.formats.keywords import unused_warnings
from odp.formats.tracking import (
    CATALOG_TURNAROUNDS,
    ONE_WAY,
    POINT,
    RAMP,
    RANGE_UNITS_PER_CYCLE,
    RAW,
    Kind,
    RawType,
    Tracking,
    Turnarounds,
    band_of,
    count_ends_tai_ns,
    join,
    one_way_points,
    records,
    sift,
)

_MAGIC = b"NJPL2I00C12"
_WRAPPER = b"CCSD3ZF0"
_LONGEST_WRAPPER = 1 << 16
_CLASSES = {layout.RANGE: b"5", layout.RAMP: b"3", layout.CARRIER: b"5", layout.PHASE: b"5"}
_OTHERS = {
    **dict.fromkeys((0, 1), "raw carrier phase"),
    **dict.fromkeys((2, 3, 4, 5), "raw ranging phase"),
    6: "Doppler counts",
    8: "angles",
    10: "VLBI",
    11: "DRVID",
    **dict.fromkeys((12, 13), "noise statistics"),
    14: "pseudo-noise range",
    15: "tone range",
}
_AGAIN = "Copy or download the file again, in binary mode."
_OPEN_OR_LOST = (1, 2, 3, 5)
"""Values of `carr_lock_stat`: an open loop, two stages of acquiring, and out of lock. 4 is in lock."""
_NOT_COHERENT, _TRANSPONDER_UNLOCKED = (2, 3), 1
"""Values of `vld_scft_coh` and of `scft_transpd_lock`. In both, 0 is unknown."""
_SAME_PASS_NS = 12 * 3600 * NS_PER_S


def is_tnf(data: bytes) -> bool:
    return data.startswith(_MAGIC) or (data.startswith(_WRAPPER) and _MAGIC in data[:_LONGEST_WRAPPER])


def parse_tnf(data: bytes, path: Path, turnarounds: Turnarounds = CATALOG_TURNAROUNDS) -> Tracking:
    starts = _frame(data, path)
    tables = {kind: _table(data, starts.pop(kind, []), kind, path) for kind in layout.LAYOUTS}
    # Damaged numbers become NaN or infinity, and are counted as invalid.
    with np.errstate(all="ignore"):
        observed = join(
            [
                _doppler(tables[layout.CARRIER], tables[layout.PHASE], turnarounds),
                _range(tables[layout.RANGE], turnarounds),
            ]
        )
        ramps = _ramps(tables[layout.RAMP], observed.points)
    whole = join([observed, ramps, *(_not_modelled(data, places, kind) for kind, places in starts.items())])
    derived = [tables[kind] for kind in (layout.CARRIER, layout.PHASE, layout.RANGE)]
    raised = {
        "fts_vld_flag": any(((each["fts_vld_flag"] == 0) & (each["carr_lock_stat"] > 0)).any() for each in derived),
        "rng_config_flag": len(np.unique(tables[layout.RANGE]["rng_config_flag"])) > 1,
    }
    return replace(whole, warnings=unused_warnings(layout.FIELDS, filter(raised.get, raised), path))


def _not_modelled(data: bytes, starts: list[tuple[int, int]], kind: int) -> Tracking:
    # Uplink and downlink records have one more sequence number before their time.
    places = (offset + (48 if data[offset + 11] in b"34" else 44) for offset, length in starts if length >= 60)
    times = np.frombuffer(b"".join(data[place : place + layout.TIME.itemsize] for place in places), layout.TIME)
    tags = _tai_ns(times[_is_time(times)])
    skipped = Counter({_OTHERS.get(kind, "unknown data type"): len(starts)})
    return Tracking(np.empty(0, POINT), np.empty(0, RAMP), skipped, records(RAW, len(tags), tai_ns=tags))


def _frame(data: bytes, path: Path) -> dict[int, list[tuple[int, int]]]:
    """Each record's offset and length, by data type."""
    starts, offset = defaultdict(list), 0
    while offset < len(data):
        if data.startswith(_WRAPPER, offset):
            first = data.find(_MAGIC, offset, offset + _LONGEST_WRAPPER)
            # A wrapper is text: a zero in it is a record whose label was damaged.
            offset = first if first > 0 and b"\0" not in data[offset:first] else offset
        if not data.startswith(_MAGIC, offset):
            if data[offset:].strip(b"\0\r\n ") in (b"", b"00000001"):  # padding, or the end-of-file mark
                break
            raise InputError(f"{path}: no TNF record starts at byte {offset}: it is damaged or cut short. {_AGAIN}")
        length = 20 + int.from_bytes(data[offset + 12 : offset + 20])
        if length < 32 or offset + length > len(data) or data.find(_MAGIC, offset + 1, offset + length) > 0:
            raise InputError(f"{path}: the TNF record at byte {offset} is cut short or damaged. {_AGAIN}")
        starts[data[offset + 31]].append((offset, length))
        offset += length
    return starts


def _table(data: bytes, starts: list[tuple[int, int]], kind: int, path: Path) -> dict[str, Records]:
    """The fields of one type's records, with a row for each value, and `tai_ns` for its time."""
    places_by_name = layout.LAYOUTS[kind]
    offsets, formats = zip(*places_by_name.values(), strict=True)
    dtype = np.dtype({"names": list(places_by_name), "formats": formats, "offsets": offsets})
    rows, places, later, spacing = [], [], [], layout.VALUE_BYTES.get(kind, 0)
    for offset, length in starts:
        values = int.from_bytes(data[offset + 188 : offset + 190]) if spacing else 1
        if (
            not values
            or length < dtype.itemsize + (values - 1) * spacing
            or data[offset + 11 : offset + 12] != _CLASSES[kind]
        ):
            raise InputError(f"{path}: the record at byte {offset} does not fit its data type, {kind}. {_AGAIN}")
        split = offset + (194 if spacing else 0)
        for index in range(values):
            rows.append(data[offset:split] + data[split + index * spacing : offset + dtype.itemsize + index * spacing])
            places.append(offset)
            later.append(index)
    table = np.frombuffer(b"".join(rows), dtype)
    sound = _is_time(table["time"])
    if not sound.all():
        raise InputError(f"{path}: the record at byte {places[np.argmin(sound)]} has an impossible time. {_AGAIN}")
    fields = {name: table[name] for name in places_by_name}
    fields["tai_ns"] = _tai_ns(table["time"])
    if spacing:
        fields["count_s"] = _count_s(table["obs_cnt_time"])
        fields["tai_ns"] += np.rint(np.array(later) * fields["count_s"] * NS_PER_S).astype(np.int64)
    return fields


def _count_s(single: Floats) -> Floats:
    """Count times as they were meant: single precision cannot hold 0.1. Zero for an impossible one."""
    return np.where((single > 0) & (single < 1e5), single, 0).astype(float).round(6)


def _is_time(time: Records) -> Mask:
    dated = (time["year"] >= 1972) & (time["year"] < 2200) & (time["day"] >= 1) & (time["day"] <= 366)
    return dated & (time["seconds"] >= 0) & (time["seconds"] < 86401)


def _tai_ns(time: Records) -> Ints:
    new_year = (time["year"].astype(np.int64) - 1970).astype("M8[Y]")
    days = (new_year - np.datetime64("2000-01-01")).astype(np.int64) + time["day"] - 1
    return tai_ns_from_calendar_ns(days * DAY_NS - DAY_NS // 2) + np.rint(time["seconds"] * NS_PER_S).astype(np.int64)


def _link(fields: dict[str, Records], kind: Kind, turnarounds: Turnarounds) -> tuple[Records, Ints]:
    """What Doppler and range records share, and each one's number of ways."""
    ways = np.where(fields["vld_dop_mode"], fields["vld_dop_mode"], fields["prdx_mode"])
    transmitter = np.where(fields["vld_ul_stn"], fields["vld_ul_stn"], fields["ul_prdx_stn"])
    # `ul_band` is what the receiving station sends, which in three-way data is not the uplink that was heard.
    sent = np.where(
        (fields["ul_band"] == 0) | ((ways == 3) & (fields["ul_band_dl"] > 0)), fields["ul_band_dl"], fields["ul_band"]
    )
    uplink, downlink = (np.where(band <= 3, band, 0) for band in (sent, fields["vld_dl_band"]))
    stated = (fields["scft_transpd_turn_num"] > 0) & (fields["scft_transpd_turn_den"] > 0)
    usual = turnarounds.ratios(fields["scft_id"], uplink, downlink)
    points = records(
        POINT,
        len(ways),
        tai_ns=fields["tai_ns"],
        kind=kind,
        spacecraft=fields["scft_id"],
        receiver=fields["dl_dss_id"],
        transmitter=np.where(ways == 2, fields["dl_dss_id"], transmitter),
        uplink_band=uplink,
        downlink_band=downlink,
        turnaround=np.where(stated, fields["scft_transpd_turn_num"] / fields["scft_transpd_turn_den"], usual),
        transponder_delay_s=_given(fields["scft_transpd_delay"], -1),
    )
    return points, ways


def _given(values: Floats, missing: float) -> Floats:
    return np.where(values == missing, 0.0, values)


def _sifted(fields: dict[str, Records], points: Records, ways: Ints, reasons: dict[str, Mask]) -> Tracking:
    ranging = points["kind"] == Kind.RANGE
    delays_s = np.array([points[name] for name in ("uplink_delay_s", "downlink_delay_s", "transponder_delay_s")])
    faults = {
        "carrier out of lock": np.isin(fields["carr_lock_stat"], _OPEN_OR_LOST),
        **reasons,
        "impossible value or delay": ~(np.isfinite(points["value"]) & (np.abs(delays_s) < 1).all(axis=0)),
    }
    kept, skipped = sift(
        len(points),
        {
            "one-way range": ranging & (ways == 1),
            ONE_WAY: ways == 1,
            "no transmitter or receiver": ~np.isin(ways, (2, 3))
            | (points["transmitter"] == 0)
            | (points["receiver"] == 0),
            "band other than S, X or Ka": (points["uplink_band"] == 0) | (points["downlink_band"] == 0),
            "transponder not coherent": np.isin(fields["vld_scft_coh"], _NOT_COHERENT),
            "transponder out of lock": fields["scft_transpd_lock"] == _TRANSPONDER_UNLOCKED,
            **faults,
        },
    )
    raw_type = np.where(ranging, RawType.RANGE, np.where(ways <= 3, ways, RawType.OTHER))
    raw = records(
        RAW,
        len(points),
        tai_ns=points["tai_ns"],
        type=raw_type,
        station=points["receiver"],
        band=points["downlink_band"],
    )
    alone = ~ranging & (ways == 1) & (points["receiver"] > 0) & (points["downlink_band"] > 0)
    alone &= sift(len(points), faults)[0]
    oscillator_hz = np.where(band_of(fields["scft_osc_freq"]) > 0, fields["scft_osc_freq"], 0.0)
    one_way = one_way_points(points[alone], oscillator_hz[alone])
    return Tracking(points[kept], np.empty(0, RAMP), skipped, raw, one_way=one_way)


def _doppler_link(fields: dict[str, Records], turnarounds: Turnarounds) -> tuple[Records, Ints]:
    points, ways = _link(fields, Kind.DOPPLER, turnarounds)
    points["count_s"] = fields["count_s"]
    points["uplink_delay_s"] += _given(fields["transmit_time_tag_delay"], -1)
    points["downlink_delay_s"] += _given(fields["rcv_time_tag_delay"], -1)
    points["downlink_delay_s"] += np.where(fields["array_flag"], _given(fields["array_delay"], -1), 0.0)
    return points, ways


def _doppler(carrier: dict[str, Records], phase: dict[str, Records], turnarounds: Turnarounds) -> Tracking:
    points, ways = _doppler_link(carrier, turnarounds)
    received_hz = -carrier["rcv_carr_obs"].astype(float)
    points["reference_hz"] = _reference_hz(received_hz)
    points["value"] = received_hz - points["reference_hz"]
    from_carrier = _sifted(carrier, points, ways, _doppler_faults(points))
    counted = np.concatenate([from_carrier.points, from_carrier.one_way])
    return join([from_carrier, _doppler_from_phase(phase, counted, turnarounds)])


def _reference_hz(received_hz: Floats) -> Floats:
    """A round frequency near each one, so that values stay small and a pass shares few references."""
    return np.round(received_hz, -7)


def _doppler_faults(points: Records) -> dict[str, Mask]:
    return {
        "Doppler without a count time": points["count_s"] == 0,
        "flagged invalid": band_of(points["reference_hz"] + points["value"]) != points["downlink_band"],
    }


def _doppler_from_phase(fields: dict[str, Records], from_carrier: Records, turnarounds: Turnarounds) -> Tracking:
    """Each record's phase less the one a count before it, in the same unbroken accumulation."""
    order = np.lexsort([fields[name] for name in ("tai_ns", "vld_dl_band", "dl_dss_id", "scft_id")])
    fields = {name: column[order] for name, column in fields.items()}
    points, ways = _doppler_link(fields, turnarounds)
    count_ns = np.rint(points["count_s"] * NS_PER_S).astype(np.int64)
    link = points[["spacecraft", "receiver", "transmitter", "uplink_band", "downlink_band"]]
    follows = (
        (link == np.roll(link, 1))
        & (ways == np.roll(ways, 1))
        & (fields["phase_start"] == np.roll(fields["phase_start"], 1))
    )
    follows &= np.abs(points["tai_ns"] - np.roll(points["tai_ns"], 1) - count_ns) < 100
    follows &= ~np.roll(np.isin(fields["carr_lock_stat"], _OPEN_OR_LOST), 1)
    whole, fraction = (fields[name].astype(np.int64) for name in ("phase_cycles", "phase_fraction"))
    whole, fraction = whole - np.roll(whole, 1), (fraction - np.roll(fraction, 1)) / 2**32
    points["reference_hz"] = _reference_hz(whole / points["count_s"])
    points["value"] = (whole - points["reference_hz"] * points["count_s"] + fraction) / points["count_s"]
    points["tai_ns"] -= count_ns // 2
    reasons = {
        "phase that starts a count": ~follows,
        **_doppler_faults(points),
        "phase that repeats a carrier frequency": _overlaps(points, from_carrier),
    }
    return _sifted(fields, points, ways, reasons)


def _overlaps(points: Records, others: Records) -> Mask:
    """Which counts share time with one of `others` at the same receiver, in the same band."""
    overlaps, key = np.zeros(len(points), bool), ["spacecraft", "receiver", "downlink_band"]
    for link in np.unique(others[key]) if len(points) else ():
        theirs, mine = np.sort(others[others[key] == link], order="tai_ns"), np.flatnonzero(points[key] == link)
        after = np.searchsorted(theirs["tai_ns"], points["tai_ns"][mine])
        for near in (theirs[np.maximum(after - 1, 0)], theirs[np.minimum(after, len(theirs) - 1)]):
            apart_s = np.abs(near["tai_ns"] - points["tai_ns"][mine]) / NS_PER_S
            overlaps[mine] |= apart_s < (near["count_s"] + points["count_s"][mine]) / 2 - 1e-6
    return overlaps


def _range(fields: dict[str, Records], turnarounds: Turnarounds) -> Tracking:
    """The measured range. The station's calibrations stand in for its nominal delays, and for an array's."""
    points, ways = _link(fields, Kind.RANGE, turnarounds)
    numerator, denominator = fields["exc_scalar_num"], fields["exc_scalar_den"]
    usual = RANGE_UNITS_PER_CYCLE[points["uplink_band"]]
    points["units_per_cycle"] = np.where((numerator > 0) & (denominator > 0), 16.0 * numerator / denominator, usual)
    points["value"], points["modulus"] = fields["meas_rng"], fields["rng_modulo"]
    units_per_s = points["units_per_cycle"] * fields["ul_freq"]
    for leg, short in (("uplink", "ul"), ("downlink", "dl")):
        points[f"{leg}_delay_s"] = fields[f"{short}_stn_cal"] / units_per_s + _given(
            fields[f"{short}_zheight_corr"], -99
        )
    reasons = {
        "range calibration": fields["rng_type"] != 0,
        "flagged invalid": (fields["rng_vld_flag"] == 0) | (fields["meas_rng"] < 0),
        "range without a station calibration": (fields["ul_stn_cal"] == -1) | (fields["dl_stn_cal"] == -1),
    }
    return _sifted(fields, points, ways, reasons)


def _ramps(fields: dict[str, Records], points: Records) -> Tracking:
    """Each ramp lasts until its transmitter's next record. A last one holds through the data of its pass."""
    ramps = records(
        RAMP,
        len(fields["ramp_type"]),
        station=fields["ul_dss_id"],
        band=band_of(fields["ramp_freq"]),
        start_tai_ns=fields["tai_ns"],
        frequency_hz=fields["ramp_freq"],
        rate_hz_s=fields["ramp_rate"],
    )
    for station in np.unique(ramps["station"]):
        sent = points[points["transmitter"] == station]
        sent_ns = count_ends_tai_ns(sent)
        ours = ramps["station"] == station
        for band in np.unique(ramps["band"][ours]):
            # A record without a frequency ends the ramps of every band.
            rows = np.flatnonzero(ours & np.isin(ramps["band"], (0, band)))
            rows = rows[np.argsort(ramps["start_tai_ns"][rows], kind="stable")]
            starts = ramps["start_tai_ns"][rows]
            ends = np.append(starts[1:], np.iinfo(np.int64).max)
            for row in np.flatnonzero(ends > starts + _SAME_PASS_NS):
                ends[row] = sent_ns[sent_ns < starts[row] + _SAME_PASS_NS].max(initial=starts[row])
            ramps["end_tai_ns"][rows] = ends
    closing = np.isin(fields["ramp_type"], (4, 5))
    invalid = (fields["ramp_type"] > 5) | (ramps["band"] == 0) | ~np.isfinite(ramps["rate_hz_s"])
    kept, skipped = sift(len(ramps), {"invalid ramp": invalid & ~closing})
    raw = records(
        RAW, len(ramps), tai_ns=fields["tai_ns"], type=RawType.RAMPS, station=ramps["station"], band=ramps["band"]
    )
    return Tracking(np.empty(0, POINT), ramps[kept & ~closing], skipped, raw)
