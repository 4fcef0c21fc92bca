"""A private turn at SPICE's one global kernel pool, which ends as it began."""

import os
import shutil
import struct
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import spiceypy as spice
from spiceypy.utils.exceptions import SpiceyError

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.folders import find_file, stand_in_warning
from odp.core.limits import MAX_EXTENDS_DEPTH
from odp.core.text import decode, read_bytes, read_text
from odp.formats.text_kernel import parse_text_kernel

_LOCK = threading.RLock()
_originals: dict[str, Path] = {}
"""The kernels that are loaded through a link or a copy, by its name."""
_ROOM = 400
_LONGEST_PATH = 200
_BINARY_MARKS = (b"DAF/", b"DAS/", b"NAIF/DA")
_LINE_END_PROBE = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
_TRANSFER_MARKS = (b"DAFETF", b"DASETF")
_BYTE_ORDERS = {b"LTL-IEEE": "<", b"BIG-IEEE": ">"}


def spice_scratch() -> "tempfile.TemporaryDirectory[str]":
    """A temporary folder whose path SPICE can open, even if the user's usual one has accents or is long."""
    roots = tempfile.gettempdir(), "/tmp", os.environ.get("PUBLIC", "")  # the last is Windows's
    usable = (root for root in roots if root.isascii() and len(root) < _LONGEST_PATH - 50 and os.access(root, os.W_OK))
    return tempfile.TemporaryDirectory(prefix="odp-", dir=next(usable, None))


@contextmanager
def only_loaded(kernels: Sequence[Path]) -> Iterator[None]:
    """Run a block with these kernels and no others. SPICE's errors become InputErrors."""
    with _LOCK, spice_scratch() as scratch:
        files, variables = _users_files(), pool_variables("*")
        spice.kclear()
        try:
            for kernel in kernels:
                _load(kernel, Path(scratch))
            yield
        except SpiceyError as error:
            names = ", ".join(kernel.name for kernel in kernels)
            raise InputError(f"SPICE failed with {names} loaded: {_reason(error)} Check those files.") from None
        finally:
            _restore(files, variables)
            for name in [name for name in _originals if name.startswith(scratch)]:
                del _originals[name]


def meta_members(kernel: Path) -> list[Path]:
    """The files that a meta-kernel lists. Any other file lists none."""
    return [_member(kernel, name) for name in _member_names(kernel)]


def meta_warnings(kernel: Path) -> list[str]:
    """Of members that are not where a meta-kernel says, as when it has another machine's paths."""
    warnings = []
    for each in with_members([kernel]):
        names = [name for name in _member_names(each) if _nearby(each, name) or stand_in_warning(name, each.parent)]
        if names:
            others = f" So too for {len(names) - 1} more of its kernels." * (len(names) > 1)
            warnings.append(
                f"{each}: {names[0]} is not there, so {_member(each, names[0])} is read in its place.{others} "
                "If those are not the files meant, mend PATH_VALUES."
            )
    return warnings


def _member_names(kernel: Path) -> list[str]:
    marks = _BINARY_MARKS + _TRANSFER_MARKS
    if _head(kernel).startswith(marks) or (data := read_bytes(kernel)).startswith(marks):
        return []
    return parse_text_kernel(decode(data, kernel), kernel).members()


def _member(kernel: Path, name: str) -> Path:
    path = _nearby(kernel, name) or find_file(name, kernel.parent)
    if path is None:
        raise InputError(f"{kernel}: cannot find {name[:400]!r}. Mend PATH_VALUES, or add its folder to ODP_DATA.")
    return path


def _nearby(kernel: Path, name: str) -> Path | None:
    """A misplaced member, by the end of its path: in a copied archive, spk/ lies beside the meta-kernel's mk/."""
    parts = name.replace("\\", "/").strip("/").split("/")
    if any(os.path.isfile(kernel.parent / each) for each in (name, name.replace("\\", "/"))):  # noqa: PTH113
        return None
    ends = (Path(folder, *parts[at:]) for at in range(len(parts)) for folder in kernel.absolute().parents[:2])
    return next((end.resolve() for end in ends if os.path.isfile(end)), None)  # noqa: PTH113


def with_members(kernels: Sequence[Path], depth: int = MAX_EXTENDS_DEPTH) -> list[Path]:
    """These kernels, and every file that they list as meta-kernels."""
    members = [member for kernel in kernels for member in meta_members(kernel)] if depth else []
    return [*kernels, *(with_members(list(dict.fromkeys(members)), depth - 1) if members else ())]


def pool_variables(pattern: str) -> dict[str, Floats | list[str]]:
    """The pool's variables whose names match: arrays of numbers, or lists of text."""
    names: list[str] = []
    with spice.no_found_check():
        while len(names) % _ROOM == 0 and (found := spice.gnpool(pattern, len(names), _ROOM, 40))[-1]:
            names += found[0]
    variables: dict[str, Floats | list[str]] = {}
    for name in names:
        count, kind = spice.dtpool(name)
        variables[name] = spice.gdpool(name, 0, count) if kind == "N" else list(spice.gcpool(name, 0, count, 133))
    return variables


def loaded_files(kind: str, but: Sequence[Path] = ()) -> list[str]:
    """By the names that SPICE knows them by, which may be those of stand-ins."""
    files = [spice.kdata(index, kind)[0] for index in range(spice.ktotal(kind))]
    return [file for file in files if _originals.get(file, Path(file)) not in but]


def _users_files() -> list[tuple[str, str, str]]:
    files = [spice.kdata(index, "ALL")[:3] for index in range(spice.ktotal("ALL"))]
    for name, kind, _ in files:
        if kind not in ("TEXT", "META") and not Path(name).is_file():
            raise InputError(
                f"{name}: this kernel is loaded in SPICE, but odp could not load it again afterwards: it has moved, "
                "or the working folder has. Unload it, or load it by its full path."
            )
    return files


def _restore(files: list[tuple[str, str, str]], variables: dict[str, Floats | list[str]]) -> None:
    spice.kclear()
    for name, _, parent in files:
        if not parent:
            with suppress(SpiceyError):  # a text kernel may be gone; its variables return below
                spice.furnsh(name)
    for name in set(loaded_files("ALL")) - {name for name, _, _ in files}:
        spice.unload(name)
    spice.clpool()
    for name, values in variables.items():
        if isinstance(values, list):
            spice.pcpool(name, values)
        else:
            spice.pdpool(name, values)


def _load(kernel: Path, scratch: Path, depth: int = 0) -> None:
    stored, copy = kernel, Path(tempfile.mkdtemp(dir=scratch)) / "kernel"
    if _head(kernel).startswith(b"\x1f\x8b"):
        (stored := copy.with_name("inflated")).write_bytes(read_bytes(kernel))
    try:
        if (head := _head(stored)).startswith(_BINARY_MARKS):
            _check_whole(kernel, head, stored.stat().st_size)
            spice.furnsh(str(_reachable(stored, copy)))
        elif head.startswith(_TRANSFER_MARKS):
            raise InputError(f"{kernel}: this kernel is in transfer format. Convert it with NAIF's `tobin`.")
        else:
            for member in _load_text(kernel, copy):
                if depth > MAX_EXTENDS_DEPTH:
                    raise InputError(f"{kernel}: the meta-kernels list each other in a circle. Remove one entry.")
                _load(member, scratch, depth + 1)
    except SpiceyError as error:
        raise InputError(f"{kernel}: SPICE cannot load it: {_reason(error)} Download it again, or mend it.") from None


def _head(kernel: Path) -> bytes:
    with kernel.open("rb") as file:
        return file.read(1024)


def _reachable(kernel: Path, link: Path) -> Path:
    """A path that SPICE can open: it takes only short ones, and on some systems only ASCII."""
    if len(str(kernel)) <= _LONGEST_PATH and str(kernel).isascii():
        return kernel
    try:
        link.symlink_to(kernel.resolve())
    except OSError:
        shutil.copyfile(kernel, link)
    _originals[str(link)] = kernel
    return link


def _load_text(kernel: Path, copy: Path) -> list[Path]:
    """Load a text kernel however it was saved. Return the files that it lists, if it is a meta-kernel."""
    parsed = parse_text_kernel(read_text(kernel), kernel)
    copy.write_text(parsed.for_spice(), encoding="utf-8")
    spice.ldpool(str(copy))
    return [_member(kernel, name) for name in parsed.members()]


def _check_whole(kernel: Path, head: bytes, size: int) -> None:
    """A DAF's first record has the first free address, in words of 8 bytes (NAIF's DAF Required Reading)."""
    if b"FTPSTR" in head and _LINE_END_PROBE not in head and size >= len(head) == 1024:
        raise InputError(f"{kernel}: this binary kernel was damaged by a text-mode transfer. Download it again.")
    order = _BYTE_ORDERS.get(head[88:96]) if head.startswith(b"DAF/") else None
    needed = max(1024, 8 * (struct.unpack_from(f"{order}i", head, 84)[0] - 1) if order else 0)
    if size < needed:
        raise InputError(f"{kernel}: is cut short: it has {size:,} of its {needed:,} bytes. Get the whole file.")


def _reason(error: Any) -> str:
    return " ".join(str(getattr(error, "long", "") or getattr(error, "short", "") or error).split())
