"""Which files in a folder odp wrote, and so may replace.

A folder of results has a manifest of their checksums. A file that is in none, as one from release 0.1.0 or one that
was copied alone, is known by the marks that odp leaves in it.
"""

import hashlib
import json
import mmap
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

MANIFEST = ".odp-files"

_HEAD_BYTES = 1 << 16
_CCSDS = rb"\ACCSDS_\w+_VERS.*?^ORIGINATOR = ODP\r?$"
_HEAD_MARKS = {
    ".json": rb'\A\{\s+"format": \d+,\s+"(arc|simulated)":',
    ".tdm": _CCSDS,
    ".oem": _CCSDS,
    ".opm": _CCSDS,
    ".bsp": rb"\ADAF/SPK .{8}odp {57}",
    # Release 0.1.0 signed no plot. It drew them at 130 dots to the inch, and overlays 10.2 inches wide at 220.
    ".png": rb"tEXtSoftware\0odp|tEXtSoftware\0Matplotlib.{,99}pHYs\0\0\x13\xfe"
    rb"|IHDR\0\0\x08\xc4.{,199}pHYs\0\0\x21\xd5",
    ".svg": rb'<dc:title>odp</dc:title>|width="734\.4pt".{,999}<dc:title>Matplotlib',
    ".csv": rb"\A(#[^\n]*\n)*(#[^\n]*(by odp|: sigmas about |telemetry, by )|run,status,simulated,|simulated draw,"
    rb"|time \[UTC\],type,source,component,residual,|image,moon,time,tdb_s,planned,)",
}
_MARKS_ANYWHERE = {
    ".html": rb"<footer>Made by odp\.",
    ".nc": rb"odp_format",
    ".pdf": rb"/Creator \(odp\)|/MediaBox \[ 0 0 734\.4 ",
}
_ARC_MARK = rb"\A# (Fitted states: J2000|What the attitude-control telemetry shows)"


class Owner(Enum):
    """Whose work would be lost with a file."""

    NOBODY = auto()
    """There is no such file."""
    ODP = auto()
    BOTH = auto()
    """odp wrote it, and it has changed since."""
    USER = auto()


def owner_of(folder: Path, name: str, manifest: Mapping[str, str], earlier: Collection[str] = ()) -> Owner:
    """`earlier` names files that odp is known to have written there, beside those of the manifest."""
    path = folder / name
    if not os.path.lexists(path):
        return Owner.NOBODY
    if path.is_symlink() or not path.is_file():
        return Owner.USER
    if not path.stat().st_size:  # as a program's temporary file is
        return Owner.ODP
    if name in manifest:
        return Owner.ODP if file_checksum(path) == manifest[name] else Owner.BOTH
    if is_marked(path):
        return Owner.ODP
    # Users edit the arc files that odp writes, so their first line does not vouch for the rest.
    return Owner.BOTH if name in earlier or _holds(path, _ARC_MARK, _HEAD_BYTES) else Owner.USER


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_manifest(folder: Path) -> dict[str, str]:
    """Each file's SHA-256, by its name. Empty if there is no manifest, or it is damaged."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    return {}


def is_marked(path: Path) -> bool:
    """Whether a file's content shows that odp wrote it."""
    suffix = path.suffix.lower()
    if suffix in (".pdf", ".svg") and (twin := path.with_suffix(".png")).is_file() and is_marked(twin):
        return _holds(path, rb"Matplotlib")  # a study's plot, in its second format
    if suffix in _HEAD_MARKS:
        return _holds(path, _HEAD_MARKS[suffix], _HEAD_BYTES)
    # A solution and a TDM may be saved under any name.
    if _holds(path, rb"\A\x89HDF", 8):
        return _holds(path, _MARKS_ANYWHERE[".nc"])
    return _holds(path, _MARKS_ANYWHERE[suffix]) if suffix in _MARKS_ANYWHERE else _holds(path, _CCSDS, _HEAD_BYTES)


def _holds(path: Path, pattern: bytes, within_bytes: int | None = None) -> bool:
    with suppress(OSError, ValueError), path.open("rb") as file:
        if within_bytes is not None:
            return bool(re.search(pattern, file.read(within_bytes), re.DOTALL | re.MULTILINE))
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return bool(re.search(pattern, content))
    return False
