"""CCSDS orbit messages (502.0-B): an ephemeris (OEM) or one state (OPM). Read in KVN or XML, written in KVN."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from odp.catalog.files import built_in
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.epochs import format_times, parse_times
from odp.core.errors import InputError
from odp.core.maths.kepler import state_from_elements, true_anomaly_rad
from odp.core.text import at_line, read_text
from odp.formats.ccsds.orbit import FRAMES, SAME_TIME_S, OrbitCovariance, OrbitMessage, Segment, center_name
from odp.formats.ccsds.syntax import (
    Item,
    KeywordBlock,
    header_lines,
    message_type,
    numbers_in,
    plain,
    read_items,
    times_in,
    unexpected,
)
from odp.formats.keywords import keyword_table, spelled_out, unused_warnings

_STATE = {"X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}
_LOWER = np.tril_indices(6)
_COVARIANCE = {
    f"C{[*_STATE][row]}_{[*_STATE][column]}": ("km**2", "km**2/s", "km**2/s**2")[row // 3 + column // 3]
    for row, column in zip(*_LOWER, strict=True)
}
_HEADER = spelled_out("CCSDS_OEM_VERS CCSDS_OPM_VERS CLASSIFICATION CREATION_DATE ORIGINATOR MESSAGE_ID")
_OBJECT = spelled_out("OBJECT_NAME OBJECT_ID CENTER_NAME REF_FRAME REF_FRAME_EPOCH TIME_SYSTEM")
_SPAN = spelled_out("START_TIME USEABLE_START_TIME USEABLE_STOP_TIME STOP_TIME INTERPOLATION INTERPOLATION_DEGREE")
_XML_STATE = ("EPOCH", *_STATE, "X_DDOT", "Y_DDOT", "Z_DDOT")
_MATRIX = ("EPOCH", "COV_REF_FRAME", *_COVARIANCE)
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER")
_ELEMENTS = ("SEMI_MAJOR_AXIS", "ECCENTRICITY", *_ANGLES, "GM")

_USED = " ".join([*_OBJECT, *_STATE, *_MATRIX])
_HARMLESS = {"It describes the message.": " ".join(_HEADER), "The frames that are read do not move.": "REF_FRAME_EPOCH"}
OEM_KEYWORDS = keyword_table(
    used=" ".join([_USED, *_SPAN]),
    harmless={
        **_HARMLESS,
        "The states show where they begin.": "START_TIME",
        "The interpolation takes positions and velocities.": "X_DDOT Y_DDOT Z_DDOT",
    },
)
OPM_KEYWORDS = keyword_table(
    used=" ".join([_USED, *_ELEMENTS, "TRUE_ANOMALY MEAN_ANOMALY MASS"]),
    harmless=_HARMLESS,
    warned={
        "For solar pressure, give the arc a [sunlight] table.": "SOLAR_RAD_AREA SOLAR_RAD_COEFF",
        "For drag, give the arc a [drag.BODY] table.": "DRAG_AREA DRAG_COEFF",
        "The file's manoeuvres are left out: give any that the arc needs in [burns] or [impulses].": (
            "MAN_EPOCH_IGNITION MAN_DURATION MAN_DELTA_MASS MAN_REF_FRAME MAN_DV_1 MAN_DV_2 MAN_DV_3"
        ),
        "Only the sender knows what such a keyword means.": "USER_DEFINED",
    },
)
"""The elements are checked against the state vector, and MASS against the arc's."""

_FASTEST_KM_S = 1000.0
_ELEMENTS_AGREE = 1e-3
_HIGHEST_DEGREE = 27
_WRITTEN_DEGREE = 7


def read_orbit(path: Path | str) -> OrbitMessage:
    path, text = Path(path), read_text(path)
    kind = message_type(text)
    if kind not in ("OEM", "OPM"):
        found = f"is a CCSDS {kind}" if kind else "has no CCSDS_OEM_VERS or CCSDS_OPM_VERS line"
        raise InputError(f"{path}: {found}. Give an OEM or an OPM.")
    items = [item for item in read_items(text, path) if not item.key.startswith("DATA_ST")]
    return _oem(items, path) if kind == "OEM" else _opm(items, path)


def _identity(meta: KeywordBlock) -> tuple[str, str, str]:
    """The object, the centre and the frame."""
    center = " ".join(meta.text("CENTER_NAME").upper().replace("_", " ").split())
    return meta.text("OBJECT_NAME", ""), center, FRAMES[meta.choice("REF_FRAME", list(FRAMES))]


def _symmetric(lower: Iterable[float]) -> Floats:
    matrix = np.zeros((6, 6))
    matrix[_LOWER] = matrix.T[_LOWER] = list(lower)
    return matrix


def _numbers(block: KeywordBlock, units: Mapping[str, str]) -> list[float]:
    return [block.number(key, unit=unit) for key, unit in units.items()]


def _opm(items: list[Item], path: Path) -> OrbitMessage:
    block = KeywordBlock(path, items[0].line if items else 1)
    items = [item._replace(key="USER_DEFINED") if item.key.startswith("USER_DEFINED") else item for item in items]
    for item in items:
        may_repeat = item.key in OPM_KEYWORDS and item.key.startswith(("MAN_", "USER_DEFINED"))
        if not may_repeat and not item.key.startswith(("META_ST", "COVARIANCE_ST")):
            block.add(item, OPM_KEYWORDS)
    name, center, frame = _identity(block)
    epoch_s, covariances = block.tdb_s("EPOCH", block.scale()), []
    if any(key in block for key in _MATRIX[1:]):
        matrix = _symmetric(_numbers(block, _COVARIANCE))
        covariances.append(
            OrbitCovariance(epoch_s, block.text("COV_REF_FRAME", block.text("REF_FRAME")).upper(), matrix)
        )
    states = _plausible(np.array([_numbers(block, _STATE)]), [block.items["X_DOT"].line], path)
    return OrbitMessage(
        path,
        "OPM",
        name,
        center,
        frame,
        block.scale(),
        [Segment(np.array([epoch_s]), states, epoch_s, epoch_s, "LINEAR", 1, covariances)],
        maneuvers=sum(item.key == "MAN_EPOCH_IGNITION" for item in items),
        object_id=block.text("OBJECT_ID", ""),
        mass_kg=block.number("MASS", unit="kg") if "MASS" in block else None,
        warnings=unused_warnings(OPM_KEYWORDS, (item.key for item in items), path) + _about_elements(block, states[0]),
    )


def _about_elements(block: KeywordBlock, state: Floats) -> tuple[str, ...]:
    """A warning if the Keplerian elements do not repeat the state vector, as they should."""
    given = [key for key in (*_ELEMENTS, "TRUE_ANOMALY", "MEAN_ANOMALY") if key in block]
    if not given:
        return ()
    try:
        axis_km, eccentricity = block.number("SEMI_MAJOR_AXIS", unit="km"), block.number("ECCENTRICITY")
        inclination, node, argument = (math.radians(block.number(key, unit="deg")) for key in _ANGLES)
        if "MEAN_ANOMALY" in block and "TRUE_ANOMALY" not in block:
            anomaly = true_anomaly_rad(math.radians(block.number("MEAN_ANOMALY", unit="deg")), eccentricity)
        else:
            anomaly = math.radians(block.number("TRUE_ANOMALY", unit="deg"))
        gm, periapsis_km = block.number("GM", unit="km**3/s**2"), abs(axis_km * (1 - eccentricity))
        miss = state_from_elements(gm, periapsis_km, eccentricity, (inclination, node, argument, anomaly)) - state
        agree = all(math.hypot(*miss[at]) <= _ELEMENTS_AGREE * math.hypot(*state[at]) for at in (slice(3), slice(3, 6)))
    except (ValueError, ArithmeticError):
        agree = False
    return () if agree else (f"{block.path}: {', '.join(given)} do not give the state vector, which is what is used.",)


def _plausible(states: Floats, lines: Sequence[int], path: Path) -> Floats:
    for row in np.flatnonzero(np.abs(states[:, 3:]).max(axis=1) > _FASTEST_KM_S).tolist():
        raise at_line(path, lines[row], f"this velocity is over {_FASTEST_KM_S:g} km/s. Give states in km and km/s.")
    return states


@dataclass
class _Entry:
    """A state or a covariance: bare rows in KVN, keywords in XML."""

    keywords: KeywordBlock
    rows: list[Item] = field(default_factory=list)


@dataclass
class _Draft:
    meta: KeywordBlock
    rows: list[Item] = field(default_factory=list)
    states: list[_Entry] = field(default_factory=list)
    covariances: list[_Entry] = field(default_factory=list)


def _oem(items: list[Item], path: Path) -> OrbitMessage:
    drafts = _drafts(items, path)
    identities = [_identity(draft.meta) for draft in drafts]
    for draft, identity in zip(drafts, identities, strict=True):
        if identity != identities[0]:
            fault = "a change of object, centre or frame between segments is not supported. Split the file here."
            raise at_line(path, draft.meta.line, fault)
    segments = [_segment(draft) for draft in drafts]
    # KVN has no closing mark, so only the stated span can show that the last lines are lost.
    meta, last = drafts[-1].meta, segments[-1]
    promised_s = meta.tdb_s("USEABLE_STOP_TIME" if "USEABLE_STOP_TIME" in meta else "STOP_TIME", meta.scale())
    if not last.covariances and last.tdb_s[-1] < promised_s - 1:
        raise meta.error("STOP_TIME", "the states end before this time. Get the whole file, or mend STOP_TIME.")
    return OrbitMessage(
        path, "OEM", *identities[0], drafts[0].meta.scale(), segments, object_id=meta.text("OBJECT_ID", "")
    )


def _drafts(items: list[Item], path: Path) -> list[_Draft]:
    drafts: list[_Draft] = []
    inside = ""
    for item in items:
        if item.key == f"{inside}_STOP":
            inside = ""
        elif inside == "META":
            drafts[-1].meta.add(item, (*_OBJECT, *_SPAN))
        elif inside == "COVARIANCE":
            _add(drafts[-1].covariances, item, _MATRIX, path)
        elif item.key == "META_START":
            inside = "META"
            drafts.append(_Draft(KeywordBlock(path, item.line)))
        elif not drafts:
            if item.key not in _HEADER:
                raise unexpected(item, (*_HEADER, "META_START"), path)
        elif item.key == "COVARIANCE_START":
            inside = "COVARIANCE"
        elif item.key:
            _add(drafts[-1].states, item, _XML_STATE, path)
        else:
            drafts[-1].rows.append(item)
    if inside or not drafts:
        missing = f"{inside}_STOP" if inside else "META_START"
        raise InputError(f"{path}: this OEM ends before its {missing}. It is cut short: get the whole file.")
    return drafts


def _add(entries: list[_Entry], item: Item, known: tuple[str, ...], path: Path) -> None:
    if item.key == "EPOCH":
        entries.append(_Entry(KeywordBlock(path, item.line)))
    if not entries:
        raise unexpected(item, ["EPOCH", "META_START", "COVARIANCE_START"], path)
    if item.key or known is _XML_STATE:
        entries[-1].keywords.add(item, known)
    else:
        entries[-1].rows.append(item)


def _segment(draft: _Draft) -> Segment:
    meta, scale = draft.meta, draft.meta.scale()
    times_s, states = _states(draft)
    method = meta.choice("INTERPOLATION", ("HERMITE", "LAGRANGE", "LINEAR"), "HERMITE")
    degree = meta.number("INTERPOLATION_DEGREE", _degree_for(len(times_s), method))
    if degree not in range(1, _HIGHEST_DEGREE + 1):
        raise meta.error("INTERPOLATION_DEGREE", f"INTERPOLATION_DEGREE must be whole, from 1 to {_HIGHEST_DEGREE}.")
    start_s, stop_s = (
        meta.tdb_s(key, scale) if key in meta else usual
        for key, usual in (("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf))
    )
    covariances = [_covariance(entry, meta.text("REF_FRAME"), scale) for entry in draft.covariances]
    return Segment(
        times_s, states, max(start_s, times_s[0]), min(stop_s, times_s[-1]), method, int(degree), covariances
    )


def _degree_for(states: int, method: str) -> int:
    return max(1, min(_WRITTEN_DEGREE, 2 * states - 1 if method == "HERMITE" else states - 1))


def _states(draft: _Draft) -> tuple[Floats, Floats]:
    path, rows = draft.meta.path, [_state_words(row.value) for row in draft.rows]
    for item, words in zip(draft.rows, rows, strict=True):
        if len(words) not in (7, 10):
            raise at_line(path, item.line, "a state needs a time and then 6 or 9 numbers. Mend or remove the line.")
    lines = [row.line for row in draft.rows]
    numbers = numbers_in([word for words in rows for word in words[1:7]], np.repeat(lines, 6).tolist(), path)
    states = np.append(numbers, [_numbers(entry.keywords, _STATE) for entry in draft.states]).reshape(-1, 6)
    lines += [entry.keywords.line for entry in draft.states]
    if not lines:
        raise at_line(path, draft.meta.line, "this segment has no states. Get the whole file, or remove the segment.")
    texts = [words[0] for words in rows] + [entry.keywords.text("EPOCH") for entry in draft.states]
    times_s, states = times_in(parse_times, texts, lines, draft.meta.scale(), path), _plausible(states, lines, path)
    repeated = (np.diff(times_s) == 0) & (states[1:] == states[:-1]).all(axis=1)
    for row in np.flatnonzero((np.diff(times_s) <= 0) & ~repeated):
        raise at_line(path, lines[row + 1], "this state is not later than the last. Begin a new segment at a jump.")
    kept = np.append(True, ~repeated)
    return times_s[kept], states[kept]


def _state_words(row: str) -> list[str]:
    """The time, which may have spaces in it, and then the numbers."""
    words = row.split()
    clock = next((at for at, word in enumerate(words[:4]) if ":" in word), 0)
    return [" ".join(words[: clock + 1]), *words[clock + 1 :]]


def _covariance(entry: _Entry, frame: str, scale: str) -> OrbitCovariance:
    block = entry.keywords
    words = [(word, row.line) for row in entry.rows for word in row.value.split()]
    if words and len(words) != len(_COVARIANCE):
        raise block.error("EPOCH", f"this covariance has {len(words)} numbers. Give the 21 of its lower triangle.")
    texts, lines = [word for word, _ in words], [line for _, line in words]
    lower = numbers_in(texts, lines, block.path) if words else _numbers(block, _COVARIANCE)
    return OrbitCovariance(block.tdb_s("EPOCH", scale), block.text("COV_REF_FRAME", frame).upper(), _symmetric(lower))


def oem_text(
    name: str,
    center: str,
    tdb_s: Floats,
    states: Floats,
    covariances: Mapping[float, Floats] | None = None,
    comments: Iterable[str] = (),
    catalog: Catalog | None = None,
) -> str:
    """One object's ephemeris, to be read with Hermite interpolation of degree 7.

    `states` are (times, 6), in km and km/s on J2000 axes, about `center`: a body's name, or "barycenter" for the
    system's. Give a time twice, with the states before and after, where the velocity jumps: a new segment starts there.
    `covariances` are 6x6, in the same units and axes, by `tdb_s`.
    """
    tdb_s, states = np.asarray(tdb_s, float), np.asarray(states, float)
    if not len(tdb_s) or (np.diff(tdb_s) < 0).any() or states.shape != (len(tdb_s), 6):
        raise ValueError("an OEM needs times in order, and six numbers for each")
    lines, waiting = header_lines("OEM", comments), dict(sorted((covariances or {}).items()))
    segments = []
    # From the last, so that a covariance at a jump goes with the state after it, as it is read.
    for rows in np.split(np.arange(len(tdb_s)), np.flatnonzero(np.diff(tdb_s) == 0) + 1)[::-1]:
        within = [time for time in waiting if tdb_s[rows[0]] - SAME_TIME_S <= time <= tdb_s[rows[-1]] + SAME_TIME_S]
        matrices = {time: waiting.pop(time) for time in within}
        segments.append(
            "\n".join(_segment_lines(_object_lines(name, center, catalog), tdb_s[rows], states[rows], matrices))
        )
    if waiting:
        raise ValueError("a covariance lies outside the span of the states")
    return "\n".join([*lines, *segments[::-1], ""])


def _segment_lines(
    object_lines: list[str], tdb_s: Floats, states: Floats, covariances: Mapping[float, Floats]
) -> Iterator[str]:
    times = format_times(tdb_s)
    yield from ("", "META_START", *object_lines, f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}")
    yield from ("INTERPOLATION = HERMITE", f"INTERPOLATION_DEGREE = {_degree_for(len(times), 'HERMITE')}", "META_STOP")
    yield from (f"{time} {_row(state)}" for time, state in zip(times, states, strict=True))
    if covariances:
        yield "COVARIANCE_START"
        for time, matrix in zip(format_times(np.array(list(covariances))), covariances.values(), strict=True):
            yield f"EPOCH = {time}"
            yield from (_row(matrix[row, : row + 1]) for row in range(6))
        yield "COVARIANCE_STOP"


def opm_text(
    name: str,
    center: str,
    tdb_s: float,
    state: Floats,
    covariance: Floats | None = None,
    comments: Iterable[str] = (),
    catalog: Catalog | None = None,
) -> str:
    """One state, and perhaps its covariance, in the terms of `oem_text`."""
    lines = [
        *header_lines("OPM", comments),
        *_object_lines(name, center, catalog),
        f"EPOCH = {format_times(np.array([tdb_s]))[0]}",
    ]
    values = [*state] if covariance is None else [*state, *covariance[_LOWER]]
    units = _STATE if covariance is None else _STATE | _COVARIANCE
    lines += [f"{key} = {_row([value])} [{unit}]" for (key, unit), value in zip(units.items(), values, strict=True)]
    return "\n".join([*lines, ""])


def _object_lines(name: str, center: str, catalog: Catalog | None) -> list[str]:
    catalog = catalog or built_in()
    craft = catalog.spacecraft if name == "spacecraft" else None
    name = plain(craft.name if craft else name).upper()[:200] or "UNKNOWN"
    identity = craft and (plain(craft.cospar_id) or (craft.dsn_number and craft.naif_id))
    return [
        f"OBJECT_NAME = {name}",
        f"OBJECT_ID = {identity or name}",
        f"CENTER_NAME = {plain(center_name(center, catalog))}",
        "REF_FRAME = ICRF",
        "TIME_SYSTEM = TDB",
    ]


def _row(numbers: Iterable[float]) -> str:
    """The standard allows 16 digits."""
    return " ".join(f"{number:.15e}" for number in numbers)
