"""Files are known by their content, never by their names."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from odp.core.errors import InputError
from odp.core.text import decode, read_bytes
from odp.formats.ccsds.syntax import message_type
from odp.formats.ccsds.tdm import parse_tdm
from odp.formats.esa.fdets import FDETS_SIGN, parse_fdets
from odp.formats.esa.ifms import IFMS_SIGN, parse_ifms
from odp.formats.gravity_field import GRAVITY_SIGN
from odp.formats.images import ASTROMETRY_SIGN
from odp.formats.jpl.odf import is_odf, parse_odf
from odp.formats.jpl.tnf import is_tnf, parse_tnf
from odp.formats.tracking import CATALOG_TURNAROUNDS, Tracking, Turnarounds, in_time_order

TRACKING_FORMATS = ("ODF", "TNF", "TDM", "IFMS", "Fdets")
KERNEL_MARKS = (b"DAF/", b"DAS/", b"NAIF/DAF", b"DAFETF", b"DASETF")

_TEXT_SIGNS = {
    "SPICE kernel": r"\A\s*KPL/|^[ \t]*\\begindata\b",
    "media calibrations": r"^[ \t]*(?:ADJUST|DELETE|WEIGHT)\s*\(",
    "small forces": r'^[ \t"]*\$\$EOH|^[ \t"]*\d+"?[,;\t][ "]*[PR][ "]*[,;\t][ "]*\d{4}-',
    "Earth orientation": r"^[ \t]*EOP[ \t]*=",
    "gravity field": GRAVITY_SIGN,
    "PDS label": r"^[ \t]*PDS_VERSION_ID",
    "IFMS": IFMS_SIGN,
    "Fdets": FDETS_SIGN,
    "astrometry": ASTROMETRY_SIGN,
}


def recognise(data: bytes, path: Path) -> str:
    """ODF, TNF, a CCSDS message's three letters, a key of `_TEXT_SIGNS`, or else plain "text"."""
    if is_odf(data):
        return "ODF"
    if is_tnf(data):
        return "TNF"
    if data.startswith(KERNEL_MARKS):
        return "SPICE kernel"
    text = decode(data, path)
    if not text.strip():
        raise InputError(f"{path}: is empty. Copy or download it again.")
    signs = (name for name, sign in _TEXT_SIGNS.items() if re.search(sign, text, re.MULTILINE | re.IGNORECASE))
    return message_type(text) or next(signs, "text")


def recognise_file(path: Path) -> str:
    """The same of a file. A binary kernel, which may be larger than any other file, is not read whole."""
    return "SPICE kernel" if read_opening(path).startswith(KERNEL_MARKS) else recognise(read_bytes(path), path)


def read_opening(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        if not (opening := file.read(64)).startswith(b"\x1f\x8b"):
            return opening
    return read_bytes(path)[:64]


def read_tracking(path: Path | str, turnarounds: Turnarounds = CATALOG_TURNAROUNDS) -> Tracking:
    """The points of a tracking file in order of time, its ramps, and a count of all that odp does not model."""
    path = Path(path)
    data = read_bytes(path)
    kind = recognise(data, path)
    if kind not in TRACKING_FORMATS:
        raise InputError(
            f"{path}: is not a tracking file (its content: {kind}). "
            "Give an ODF, a TNF, an IFMS or Fdets file, or a TDM that opens with CCSDS_TDM_VERS."
        )
    if kind in ("ODF", "TNF"):
        tracking = (parse_odf if kind == "ODF" else parse_tnf)(data, path, turnarounds)
    elif kind == "Fdets":
        tracking = parse_fdets(decode(data, path), path)
    else:
        tracking = (parse_tdm if kind == "TDM" else parse_ifms)(decode(data, path), path, turnarounds)
    return replace(tracking, points=in_time_order(tracking.points))
