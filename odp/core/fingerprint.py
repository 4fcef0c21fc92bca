"""Hashes of odp's own files, which key everything that it keeps between runs."""

import hashlib
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from odp.core.folders import PACKAGE, shipped

_IMPORT = re.compile(r"^from (odp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def files_hash(paths: Iterable[Path]) -> str:
    """Of the files' contents, in any order, and however a system ends its lines."""
    digests = sorted(hashlib.sha256(path.read_bytes().replace(b"\r", b"")).digest() for path in paths)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def program_files(package: Path, kernels: Path) -> list[Path]:
    """The code, the templates and the built-in data, at any depth."""
    code = [
        Path(folder, name)
        for folder, _, names in os.walk(package)
        for name in names
        if name.endswith((".py", ".html", ".js", ".css"))
    ]
    return [*code, *(path for path in kernels.rglob("*") if path.is_file())]


@cache
def program_hash() -> str:
    return files_hash(program_files(PACKAGE, shipped("kernels")))


@cache
def compiled_sources(source: Path, root: Path = PACKAGE.parent) -> frozenset[Path]:
    """A source file, with the compiled modules and the constants that it imports, at any depth."""
    found = {source}
    for package, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        stem = root.joinpath(*package.split("."))
        for path in [stem.with_suffix(".py"), *(stem / f"{name}.py" for name in re.findall(r"\w+", names))]:
            if _is_compiled_in(path):
                found |= compiled_sources(path, root)
    return frozenset(found)


@cache
def kernel_hash(source: Path, root: Path = PACKAGE.parent) -> str:
    """Of all that the machine code of a file's kernels depends on."""
    return files_hash(compiled_sources(source, root))


@cache
def _is_compiled_in(path: Path) -> bool:
    return path.is_file() and (path.name == "constants.py" or "\n@compiled" in path.read_text(encoding="utf-8"))
