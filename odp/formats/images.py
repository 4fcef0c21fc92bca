"""Tables of optical measurements: odp's own CSV, and the published tables of Cassini ISS astrometry.

Neither has a formal specification: `images_text` gives the columns of the first, and `_astrometry` of the second.
"""

import re
from pathlib import Path

import numpy as np

from odp.catalog.scope import current_catalog
from odp.core.arrays import Floats, Mask, Records
from odp.core.epochs import format_times, parse_tags, tdb_s_from_tai_ns
from odp.core.errors import InputError
from odp.core.spelling.names import near_miss
from odp.core.text import at_line, excerpt, located, parse_number, read_text
from odp.formats.keywords import keyword_table
from odp.formats.table import NOTES, Column, DataTable, read_table, table_text

STAR = "star"
"""Any other target is the name of a moon."""

SIGHTING = np.dtype(
    [
        ("image", object),
        ("tdb_s", float),
        ("target", object),
        ("radec", bool),  # whether the measurement is `sky_rad`, rather than `pixel`
        ("pixel", float, 2),
        ("sigma_px", float),
        ("sky_rad", float, 2),  # J2000: a star's from the catalogue, a moon's as measured
        ("sky_sigma_rad", float, 2),  # both on the sky
        ("pointing_rad", float, 3),  # right ascension, declination and twist
        ("origin", object),  # the file and line, for messages
    ]
)
"""One moon or star in one image. What is not known is NaN."""

IMAGE_COLUMNS = keyword_table(
    "image time target pixel line sigma ra dec ra_sigma dec_sigma camera_ra camera_dec twist", NOTES
)

ASTROMETRY_SIGN = (
    r"\A(?![\s\S]{0,4096}\btarget\b)[\s\S]{0,4096}?"
    r'^[ \t"]*[NW]\d{10}(?:_\d+)?[ \t]+\d{4}[-/ \t]+\w+[-/ \t]+\d\d?[ \t]+\d\d?:'
)
"""A row that opens with an ISS image's name and a date, with no header of odp's own above it."""
_ASTROMETRY_NUMBERS = 10
_ASTROMETRY_LAST_LINE = 1023.0
_POINTING = ("camera_ra", "camera_dec", "twist")
_SAME_TIME_S, _SAME_ANGLE_RAD = 1e-3, 1e-9


def blank_sightings(count: int) -> Records:
    rows = np.zeros(count, SIGHTING)
    for field in ("pixel", "sigma_px", "sky_rad", "sky_sigma_rad", "pointing_rad"):
        rows[field] = np.nan
    return rows


def read_images(path: Path | str) -> Records:
    """The sightings in either kind of table, in the file's order."""
    text = read_text(path)
    rows = _astrometry(text, path) if is_spacecraft_astrometry(text) else sightings_in(read_table(path))
    if not len(rows):
        raise InputError(f"{path}: holds no images. Add a row for each moon and star below the header.")
    return rows


def image_warnings(path: Path) -> tuple[str, ...]:
    return () if is_spacecraft_astrometry(read_text(path)) else read_table(path, IMAGE_COLUMNS).warnings(IMAGE_COLUMNS)


def is_spacecraft_astrometry(text: str) -> bool:
    return bool(re.search(ASTROMETRY_SIGN, text, re.MULTILINE | re.IGNORECASE))


def is_image_table(table: DataTable) -> bool:
    return table.has("image") and table.has("target")


def sightings_in(table: DataTable) -> Records:
    def optional(unit: str, *names: str) -> Floats:
        columns = [
            table.numbers(n, unit, allow_blank=True) if table.has(n) else rows["sigma_px"] * np.nan for n in names
        ]
        return np.column_stack(columns)

    table.refuse_near_misses(IMAGE_COLUMNS)
    rows, spellings = blank_sightings(len(table)), dict[str, str]()
    rows["image"] = [spellings.setdefault(name.casefold(), name) for name in table.texts("image")]
    rows["tdb_s"] = table.times("time")
    rows["origin"] = [f"{table.path}, line {table.line(row)}" for row in range(len(table))]
    for row, name in enumerate(table.texts("target")):
        with located(table.path, table.line(row)):
            rows["target"][row] = _target(name)
    rows["pixel"], rows["sigma_px"] = optional("", "pixel", "line"), optional("", "sigma")[:, 0]
    rows["sky_rad"], rows["sky_sigma_rad"] = optional("rad", "ra", "dec"), optional("rad", "ra_sigma", "dec_sigma")
    rows["pointing_rad"] = optional("rad", *_POINTING)
    rows["radec"] = np.isnan(rows["pixel"]).all(axis=1) & (rows["target"] != STAR)
    _share_pointing(rows)
    _check(rows)
    return rows


def _target(name: str) -> str:
    word, catalog = name.strip().lower(), current_catalog()
    if word in catalog.bodies and catalog.bodies[word].planet:
        return word
    if re.match(r"star(?![a-z])", word):
        return STAR
    close = near_miss(word, (*catalog.moons, STAR), 0.6)
    advice = f"Did you mean {close!r}?" if close else f"Write one of {', '.join([STAR, *catalog.moons])}."
    raise InputError(f"{excerpt(name)} is not a moon that odp knows. {advice}")


def _share_pointing(rows: Records) -> None:
    """An image's pointing need stand on only one of its rows."""
    given = {row["image"]: row["pointing_rad"].copy() for row in rows[::-1] if np.isfinite(row["pointing_rad"]).all()}
    for row in rows:
        if np.isnan(row["pointing_rad"]).all() and row["image"] in given:
            row["pointing_rad"] = given[row["image"]]


def _lacks(values: Floats) -> Mask:
    return np.asarray(np.isnan(values).any(axis=1))


def _check(rows: Records) -> None:
    radec, star = rows["radec"], rows["target"] == STAR
    declinations = np.column_stack([rows["sky_rad"][:, 1], rows["pointing_rad"][:, 1]])
    sigmas = np.column_stack([rows["sigma_px"], rows["sky_sigma_rad"]])
    faults = {
        "the image has no name. Give it one, the same on each of its rows.": rows["image"] == "",
        "a moon needs a pixel and a line, or else an ra and a dec. Fill them in.": radec & _lacks(rows["sky_rad"]),
        "the pixel or the line is missing. Fill in both.": ~radec & _lacks(rows["pixel"]),
        "a star needs its catalogue ra and dec. Fill them in.": star & _lacks(rows["sky_rad"]),
        "a pixel and a line need the image's camera_ra, camera_dec and twist. Fill in all three.": ~radec
        & _lacks(rows["pointing_rad"]),
        "a declination lies beyond ±90°. Check its column and unit.": (np.abs(declinations) > np.pi / 2).any(axis=1),
        "a sigma must be above zero. Correct it.": (sigmas <= 0).any(axis=1),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise InputError(f"{rows['origin'][np.argmax(wrong)]}: {fault}")
    check_images_agree(rows)


def check_images_agree(rows: Records) -> None:
    """The pixel rows of one image share its three pointing angles, so they must share its time and its pointing."""
    rows = rows[~rows["radec"]]
    _, firsts, images = np.unique(rows["image"], return_index=True, return_inverse=True)
    first = rows[firsts[images]]
    differs = np.abs(rows["tdb_s"] - first["tdb_s"]) > _SAME_TIME_S
    differs |= (np.abs(rows["pointing_rad"] - first["pointing_rad"]) > _SAME_ANGLE_RAD).any(axis=1)
    if differs.any():
        row = np.argmax(differs)
        raise InputError(
            f"{rows['origin'][row]}: image {excerpt(rows['image'][row])} has another time or pointing in "
            f"{first['origin'][row]}. Make them agree, or give each image a name of its own."
        )


def _astrometry(text: str, path: Path | str) -> Records:
    """Rows of: image, UTC, moon, RA, Dec, their sigmas, the camera's RA, Dec and twist, sample, line, stars."""
    lines = [(number, line.partition("#")[0].strip(' \t"').split()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, words) for number, words in lines if words]
    if lines and not any(character.isdigit() for character in "".join(lines[0][1])):
        del lines[0]  # a header
    rows, numbers = blank_sightings(len(lines)), np.empty((len(lines), _ASTROMETRY_NUMBERS))
    tags_ns = np.empty(len(lines), dtype=np.int64)
    for row, (number, words) in enumerate(lines):
        when, moon = words[1 : -_ASTROMETRY_NUMBERS - 1], -_ASTROMETRY_NUMBERS - 1
        if len(when) not in (2, 4) or ":" not in when[-1] or not words[-1].isdigit():
            fault = "an astrometry row has an image, a date, a time, a moon and ten numbers. Complete or remove it."
            raise at_line(path, number, fault)
        with located(path, number):
            tags_ns[row], rows["target"][row] = parse_tags([" ".join(when)], "UTC")[0], _target(words[moon])
            numbers[row] = [parse_number(word) for word in words[moon + 1 :]]
        rows["image"][row], rows["origin"][row] = words[0], f"{path}, line {number}"
    rows["tdb_s"], rows["radec"] = tdb_s_from_tai_ns(tags_ns), rows["target"] != STAR
    rows["sky_rad"], rows["sky_sigma_rad"] = np.radians(numbers[:, :2]), np.radians(numbers[:, 2:4])
    # These tables count lines upward, and their twist runs the other way from another zero.
    rows["pointing_rad"] = np.radians(numbers[:, 4:7] * [1, 1, -1] - [0, 0, 90])
    rows["pixel"] = numbers[:, 7:9] * [1, -1] + [0, _ASTROMETRY_LAST_LINE]
    _check(rows)
    return rows


def target_names(rows: Records) -> list[str]:
    return list(rows["target"])


def images_text(rows: Records, comments: list[str]) -> str:
    """The CSV that `read_images` reads."""
    pixels = np.where(rows["radec"][:, None], np.nan, rows["pixel"])
    angles_deg = np.degrees(np.hstack([rows["sky_rad"], rows["sky_sigma_rad"], rows["pointing_rad"]]))
    angles = (f"{name} [deg]" for name in ("ra", "dec", "ra_sigma", "dec_sigma", *_POINTING))
    columns: dict[str, Column] = {
        "image": rows["image"],
        "time [UTC]": format_times(rows["tdb_s"], "UTC", 6),
        "target": target_names(rows),
        "pixel": pixels[:, 0],
        "line": pixels[:, 1],
        "sigma [px]": rows["sigma_px"],
    }
    return table_text({**columns, **dict(zip(angles, angles_deg.T, strict=True))}, comments)
