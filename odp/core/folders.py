"""Where files are found, and how results are written without harm to earlier ones."""

import errno
import filecmp
import itertools
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path

import platformdirs

from odp.core.errors import InputError, NoRoomError
from odp.core.ownership import MANIFEST, Owner, file_checksum, is_marked, owner_of, read_manifest
from odp.core.spelling.names import near_miss

PACKAGE = Path(__file__).parents[1]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
    """Look from the folder `beside`, then by name under the folders in ODP_DATA, then among the downloads.

    Of several files of that name, it takes the first that has the most of the name's folders too.
    """
    if direct := _directly(name, beside):
        return direct
    parts = _parts(name)
    found = _namesakes(parts[-1], _data_folders())
    best = next(found, None) if len(parts) == 1 else max(found, key=partial(_shared_parts, parts), default=None)
    return best and best.resolve()


def named_file(name: str | Path) -> Path:
    """A file that a command is given. A bare name that is not here is looked for as an arc's files are."""
    file = Path(name)
    found = file if file.exists() else find_file(file.name, Path()) if file.parent == Path() else None
    if found is None:
        near = near_file_name(str(file), Path())
        raise InputError(
            f"{file}: no such file. {f'Did you mean {near!r}?' if near else 'Check the name and the folder.'}"
        )
    return found


def stand_in_warning(name: str, beside: Path) -> str | None:
    """What to say if `find_file` may not give the file that is meant."""
    return None if _directly(name, beside) else _stand_in_warning(name, _data_folders())


@lru_cache(maxsize=1024)
def _stand_in_warning(name: str, folders: tuple[Path, ...]) -> str | None:
    parts = _parts(name)
    shares = {path: _shared_parts(parts, path) for path in _namesakes(parts[-1], folders)}
    if not shares:
        return None
    found, *rivals = (path for path in shares if shares[path] == max(shares.values()))
    if shares[found] < len(parts):
        return f"there is no {name}, so {found} is read in its place. If that is the file meant, name it so."
    for rival in (rival for rival in rivals if not filecmp.cmp(found, rival, shallow=False)):
        return f"{name} could be {found}, which is read, or {rival}, which differs. Name its folder too."
    return None


def near_file_name(name: str, beside: Path) -> str | None:
    """The name of a file that is nearly this missing one's, in the folder where it was looked for."""
    folder = beside / Path(name.replace("\\", "/")).parent
    try:
        return near_miss(_parts(name)[-1], sorted(path.name for path in folder.iterdir() if path.is_file()))
    except OSError:
        return None


def _directly(name: str, beside: Path) -> Path | None:
    for spelled in (name, name.replace("\\", "/")):
        with suppress(OSError, RuntimeError):  # too long a name, or no such user's home
            if (path := beside / Path(spelled).expanduser()).is_file():
                return path.resolve()
    return None


def _parts(name: str) -> list[str]:
    return [part for part in name.replace("\\", "/").split("/") if part not in ("", ".")] or [""]


def _shared_parts(parts: list[str], path: Path) -> int:
    return max(count for count in range(len(parts) + 1) if not count or [*path.parts[-count:]] == parts[-count:])


def _data_folders() -> tuple[Path, ...]:
    return *(Path(root) for root in os.environ.get("ODP_DATA", "").split(os.pathsep) if root), download_folder()


def _namesakes(name: str, roots: Iterable[Path]) -> Iterator[Path]:
    for root in roots:
        for folder, subfolders, files in os.walk(root):
            subfolders.sort()
            if name in files:
                yield Path(folder, name).absolute()


def name_from(folder: Path, path: Path) -> str:
    """How an arc in `folder` names a file elsewhere."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


@contextmanager
def staged(
    folder: Path, *, earlier: Collection[str] = (), stale: Collection[str] = (), guarded: bool = True
) -> Iterator[Path]:
    """Give a scratch folder whose files move into `folder` only if the block succeeds. Every result is written so.

    It refuses to replace a file that odp did not write. One that odp wrote, and that has changed since, is renamed
    and kept. `earlier` names files that odp is known to have written there. Those in `stale` are removed, if they
    are odp's. Without `guarded`, files are replaced whoever wrote them, and are not recorded as odp's.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another output folder.") from error
    try:
        yield scratch
        files = [path for path in sorted(scratch.rglob("*")) if path.is_file() and path.name != MANIFEST]
        names = [path.relative_to(scratch).as_posix() for path in files]
        if guarded:
            _make_way(folder, scratch, names, earlier, stale)
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).replace(folder / name)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise NoRoomError(
            f"{folder}: there is no room for the results ({os.strerror(error.errno)}). Earlier ones are as they were. "
            "Free some space, or choose another output folder."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_replaceable(folder: Path, names: Iterable[str], earlier: Collection[str] = ()) -> None:
    """Refuse if a file of one of these names is in the folder, and odp did not write it."""
    recorded = read_manifest(folder)
    if foreign := [name for name in names if owner_of(folder, name, recorded, earlier) is Owner.USER]:
        raise InputError(
            f"{folder}: odp did not write {', '.join(foreign)}, which the results would replace. Nothing was written. "
            f"Move {'them' if len(foreign) > 1 else 'it'} away, or choose another --out."
        )


def _make_way(folder: Path, scratch: Path, names: list[str], earlier: Collection[str], stale: Collection[str]) -> None:
    """Check every file that is in the way, and then record the new ones. Nothing changes if one is refused."""
    recorded, new = read_manifest(folder), {name: file_checksum(scratch / name) for name in names}
    owners = {name: owner_of(folder, name, recorded, earlier) for name in {*names, *stale}}
    doubtful = [name for name in names if owners[name] in (Owner.USER, Owner.BOTH)]
    owners |= {name: Owner.ODP for name in doubtful if _is_same(folder / name, scratch / name)}
    check_replaceable(folder, [name for name in names if owners[name] is Owner.USER], earlier)
    changed = [name for name, owner in owners.items() if owner is Owner.BOTH]
    unwanted = [name for name, owner in owners.items() if owner is Owner.ODP and name not in new]
    # A lone file that bears odp's mark, as a plot in a folder of the user's own, gets no manifest beside it.
    if new and (recorded or len(new) > 1 or not is_marked(scratch / names[0])):
        kept = {name: checksum for name, checksum in recorded.items() if name not in {*unwanted, *changed}}
        (scratch / MANIFEST).write_text(json.dumps(kept | new, indent=0), encoding="ascii")
        (scratch / MANIFEST).replace(folder / MANIFEST)
    for name in changed:
        _set_aside(folder / name)
    for name in unwanted:
        (folder / name).unlink()


def _is_same(old: Path, new: Path) -> bool:
    return old.is_file() and not old.is_symlink() and filecmp.cmp(old, new, shallow=False)


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.name}.kept-{number}") for number in itertools.count(1))
    free = next(name for name in names if not os.path.lexists(name))
    path.rename(free)
    logging.getLogger("odp").warning("Note: %s has changed since odp wrote it, and is kept as %s.", path, free.name)
