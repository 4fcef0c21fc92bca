"""The files behind a solution: their checksums, and copies of the small ones that its dynamics are built from."""

import hashlib
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from odp.arc.schema import Arc
from odp.core.errors import InputError
from odp.core.folders import cache_folder, staged
from odp.core.limits import MAX_EXTENDS_DEPTH
from odp.core.ownership import file_checksum
from odp.core.text import read_text
from odp.ephemeris.pool import meta_members, with_members

_DATA_KEYS = re.compile(r"(tracking|opnav|positions|user_data|prior|telemetry)\..*|.*\.(solution|spk|orbit)")
"""The keys of files that a fit reads, and that its result does not need."""
_LARGEST_COPY_BYTES = 16 << 20


def checksum(path: Path) -> str:
    stat = path.stat()  # a copy can keep the old mtime, but not the rest
    return _checksum(path, (stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, stat.st_ino))


@lru_cache(maxsize=256)
def _checksum(path: Path, _stamp: tuple[int, ...]) -> str:
    return file_checksum(path)


def input_checksums(arc: Arc) -> dict[str, str]:
    """The SHA-256 of each file that the arc names."""
    return {name: checksum(arc.find(name)) for _, name in arc.file_names()}


def may_list_kernels(key: str) -> bool:
    return key in ("kernels", "attitude.ck")


def place_in_store(path: Path, contents: dict[str, Path | bytes], is_kernel: bool, depth: int = 0) -> str:
    """A file's path in a store that names files after their content, which is added to `contents` by that place.

    A meta-kernel goes with its members, and with a new list of them that overrides its own.
    """
    content: Path | bytes = path
    mark = checksum(path)
    if is_kernel and depth < MAX_EXTENDS_DEPTH and (members := meta_members(path)):
        listed = "\n".join(f"'../{place_in_store(each, contents, True, depth + 1)}'" for each in members)
        content = f"{read_text(path)}\n\\begindata\nKERNELS_TO_LOAD = (\n{listed}\n)\n".encode()
        mark = hashlib.sha256(content).hexdigest()
    place = f"{mark[:24]}/{re.sub(r'[^A-Za-z0-9.-]', '_', path.name)[-44:]}"
    contents[place] = content
    return place


def fill_store(store: Path, files: Mapping[str, bytes]) -> None:
    """A place is named after its content, so a file that is there already is right."""
    for place, content in files.items():
        if not (target := store / place).is_file():
            with staged(target.parent, guarded=False) as scratch:
                (scratch / target.name).write_bytes(content)


@dataclass(frozen=True)
class ModelFiles:
    """The files that an arc's dynamics, and its simulation's, were built from."""

    places: dict[str, list[str]] = field(default_factory=dict)
    """By the arc's name for it: a meta-kernel's members, and last the file itself, as `place_in_store` has them."""
    copies: dict[str, bytes] = field(default_factory=dict)
    """By place. Large files have none."""

    @classmethod
    def of(cls, arc: Arc) -> "ModelFiles":
        files = cls()
        for each in [arc, arc.truth()] if arc.simulation else [arc]:
            for key, name in each.file_names():
                if not _DATA_KEYS.fullmatch(key) and name not in files.places:
                    with suppress(InputError):  # a truth's file that was never needed
                        files._add(name, each.find(name), may_list_kernels(key))
        return files

    def _add(self, name: str, path: Path, is_kernel: bool) -> None:
        contents: dict[str, Path | bytes] = {}
        place_in_store(path, contents, is_kernel)
        self.places[name] = list(contents)
        for place, content in contents.items():
            if isinstance(content, bytes):
                self.copies[place] = content
            elif content.stat().st_size <= _LARGEST_COPY_BYTES:
                self.copies[place] = content.read_bytes()

    def zipped(self) -> bytes:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for place, content in self.copies.items():  # with no date, so that one fit gives one file
                archive.writestr(zipfile.ZipInfo(place), content, zipfile.ZIP_DEFLATED, compresslevel=1)
        return buffer.getvalue()

    @classmethod
    def unzipped(cls, places: dict[str, list[str]], zipped: bytes) -> "ModelFiles":
        """Copies go into a store that other solutions share, so each must be what its place says."""
        with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
            copies = {place: archive.read(place) for place in archive.namelist()}
        for place, content in copies.items():
            if not re.fullmatch(hashlib.sha256(content).hexdigest()[:24] + r"/(?!\.+$)[\w.-]+", place):
                raise ValueError("the copy of an input is damaged")
        return cls(places, copies)


@dataclass(frozen=True, eq=False)
class UnchangedInputs(Mapping[str, Path]):
    """Where to read each file of a stored solution as it was when fitted: in its place, or else from a copy.

    A file is looked at only when it is asked for. If it has changed and there is no copy, that is an InputError.
    """

    arc: Arc
    solution: Path
    checksums: dict[str, str]
    model_files: ModelFiles | None
    """None for a solution from before they were stored."""

    def __iter__(self) -> Iterator[str]:
        return iter(self.checksums | (self.model_files.places if self.model_files else {}))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name == each for each in self)

    def __getitem__(self, name: str) -> Path:
        is_kernel = any(named == name and may_list_kernels(key) for key, named in self.arc.file_names())
        if self.model_files is not None and name in self.model_files.places:
            return self._model_file(name, is_kernel, self.model_files)
        if checksum(path := self.arc.find(name)) != self.checksums[name]:
            raise self._changed(path)
        for member in with_members([path])[1:] if is_kernel else ():  # these have no checksums
            if self.solution.is_file() and member.stat().st_mtime_ns > self.solution.stat().st_mtime_ns:
                raise InputError(
                    f"{member}: is newer than {self.solution}, whose trajectory depends on it, so it may have changed. "
                    "Run the fit again; or, if it has not changed, give the solution a later date."
                )
        return path

    def _model_file(self, name: str, is_kernel: bool, files: ModelFiles) -> Path:
        places = files.places[name]
        is_copied = files.copies.keys() >= set(places)
        try:
            if place_in_store(path := self.arc.find(name), {}, is_kernel or len(places) > 1) == places[-1]:
                return path
            if not is_copied:
                raise self._changed(path)
        except InputError:
            if not is_copied:
                raise
        fill_store(store := cache_folder() / "inputs", {place: files.copies[place] for place in places})
        return store / places[-1]

    def _changed(self, path: Path) -> InputError:
        return InputError(f"{path}: has changed since {self.solution} was fitted. Restore it, or run the fit again.")
