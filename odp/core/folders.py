"""Where files are found, and how results are written without harm to earlier ones."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from odp.core.errors import InputError

PACKAGE = Path(__file__).parents[1]


def cache_folder() -> Path:
    """The home of downloads and compiled code: ODP_CACHE, or the system's usual place."""
    return Path(os.environ.get("ODP_CACHE") or platformdirs.user_cache_dir("odp"))


def download_folder() -> Path:
    return cache_folder() / "downloads"


def shipped(name: str) -> Path:
    """The `kernels` or `arcs` folder: inside an installed package, or beside it in a checkout."""
    inside = PACKAGE / "_shipped" / name
    return inside if inside.is_dir() else PACKAGE.parent / name


def find_file(name: str, beside: Path) -> Path | None:
    """Look beside the arc, then by name under the folders in ODP_DATA, then among the downloads."""
    direct = beside / Path(name).expanduser()
    if direct.is_file():
        return direct.resolve()
    wanted = name.replace("\\", "/").rsplit("/", 1)[-1]
    roots = [Path(root) for root in os.environ.get("ODP_DATA", "").split(os.pathsep) if root]
    for root in [*roots, download_folder()]:
        for folder, subfolders, files in os.walk(root):
            subfolders.sort()
            if wanted in files:
                return Path(folder, wanted).resolve()
    return None


def name_from(folder: Path, path: Path) -> str:
    """How an arc in `folder` names a file elsewhere."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Give a scratch folder whose files move into `folder` only if the block succeeds."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another output folder.") from error
    try:
        yield scratch
        for path in sorted(scratch.rglob("*")):
            if path.is_file():
                target = folder / path.relative_to(scratch)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
