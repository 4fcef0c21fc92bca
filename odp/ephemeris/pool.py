"""A private turn at SPICE's one global kernel pool, which ends as it began."""

import re
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import spiceypy as spice
from spiceypy.utils.exceptions import SpiceyError

from odp.core.errors import InputError
from odp.core.folders import find_file
from odp.core.limits import MAX_EXTENDS_DEPTH
from odp.core.text import read_bytes, read_text

_LOCK = threading.RLock()
_originals: dict[str, Path] = {}
"""The kernels that are loaded through a link or a copy, by its name."""
_ROOM = 400
_LONGEST_PATH = 200
_BINARY_MARKS = (b"DAF/", b"DAS/", b"NAIF/DA")
_LINE_END_PROBE = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
_META_KEYS = ("KERNELS_TO_LOAD", "PATH_SYMBOLS", "PATH_VALUES")


@contextmanager
def only_loaded(kernels: Sequence[Path]) -> Iterator[None]:
    """Run a block with these kernels and no others. SPICE's errors become InputErrors."""
    with _LOCK, tempfile.TemporaryDirectory(prefix="odp-") as scratch:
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
    with kernel.open("rb") as file:
        if file.read(8).startswith(_BINARY_MARKS):
            return []
    if (data := read_bytes(kernel)).startswith(_BINARY_MARKS) or _META_KEYS[0].encode() not in data.replace(b"\0", b""):
        return []
    with only_loaded([]), tempfile.TemporaryDirectory(prefix="odp-") as scratch:
        return _load_text(kernel, Path(scratch, "kernel"))


def with_members(kernels: Sequence[Path], depth: int = MAX_EXTENDS_DEPTH) -> list[Path]:
    """These kernels, and every file that they list as meta-kernels."""
    members = [member for kernel in kernels for member in meta_members(kernel)] if depth else []
    return [*kernels, *(with_members(list(dict.fromkeys(members)), depth - 1) if members else ())]


def pool_variables(pattern: str) -> dict[str, Any]:
    """The pool's variables whose names match: arrays of numbers, or lists of text."""
    names: list[str] = []
    with spice.no_found_check():
        while len(names) % _ROOM == 0 and (found := spice.gnpool(pattern, len(names), _ROOM, 40))[-1]:
            names += found[0]
    variables = {}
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


def _restore(files: list[tuple[str, str, str]], variables: dict[str, Any]) -> None:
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
    copy = Path(tempfile.mkdtemp(dir=scratch)) / "kernel"
    with kernel.open("rb") as file:
        head = file.read(1024)
    try:
        if head.startswith(b"\x1f\x8b"):
            copy.write_bytes(read_bytes(kernel))
            _load(copy, scratch, depth)
        elif head.startswith(_BINARY_MARKS):
            if b"FTPSTR" in head and _LINE_END_PROBE not in head:
                raise InputError(
                    f"{kernel}: this binary kernel was damaged by a text-mode transfer. Download it again."
                )
            spice.furnsh(str(_reachable(kernel, copy)))
        elif head.startswith((b"DAFETF", b"DASETF")):
            raise InputError(f"{kernel}: this kernel is in transfer format. Convert it with NAIF's `tobin`.")
        else:
            for member in _load_text(kernel, copy):
                if depth > MAX_EXTENDS_DEPTH:
                    raise InputError(f"{kernel}: the meta-kernels list each other in a circle. Remove one entry.")
                _load(member, scratch, depth + 1)
    except SpiceyError as error:
        raise InputError(f"{kernel}: SPICE cannot load it: {_reason(error)} Download it again, or mend it.") from None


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
    text = read_text(kernel)
    if "\\begindata" not in text:
        raise InputError(
            f"{kernel}: this is no SPICE kernel: it is not binary, and has no \\begindata. Check the name."
        )
    copy.write_text(text.replace("\t", " ") + "\n", encoding="utf-8")
    spice.ldpool(str(copy))
    if not pool_variables(_META_KEYS[0]):
        return []
    # A string that ends in "+" goes on in the next.
    names, symbols, values = (
        "\0".join(pool_variables(key).get(key, [])).replace("+\0", "").split("\0") for key in _META_KEYS
    )
    for key in _META_KEYS:
        spice.dvpool(key)
    folders = dict(zip(symbols, values, strict=False))
    members = []
    for name in names:
        spelled = re.sub(r"\$(\w+)", lambda symbol: folders.get(symbol[1], symbol[0]), name)
        path = find_file(spelled, kernel.parent)
        if path is None:
            raise InputError(f"{kernel}: cannot find {spelled!r}. Mend PATH_VALUES, or add its folder to ODP_DATA.")
        members.append(path)
    return members


def _reason(error: Any) -> str:
    return " ".join(str(getattr(error, "long", "") or getattr(error, "short", "") or error).split())
