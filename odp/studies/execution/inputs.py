"""All that a run depends on, packed to be hashed, or sent to a machine that shares no disk with this one."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from odp.arc.schema import Arc, build_arc
from odp.core.fingerprint import program_hash
from odp.core.folders import staged
from odp.core.limits import MAX_EXTENDS_DEPTH
from odp.core.text import read_text
from odp.ephemeris.pool import meta_members
from odp.fitting.apriori.external import ExternalApriori
from odp.fitting.chain import chain_digests, prior_of
from odp.fitting.storage import checksum, library_versions


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:24]


@cache
def program_digest() -> str:
    """Of odp's code, templates and kernels, and of the planets' ephemeris; not of how a system ends its lines."""
    return digest(
        program_hash(), {name: version for name, version in library_versions().items() if name.startswith("naif")}
    )


@dataclass(frozen=True)
class RunInputs:
    arc: Arc
    prior: ExternalApriori | None
    """None for a run that takes another's problem, and only scales it."""
    checksums: dict[str, str]
    places: dict[str, str]
    """For each file that the arc or its truth names, its path in a worker's store."""
    home: Path = field(default_factory=Path.cwd)

    def unpack(self, store: Path | None) -> Arc:
        """The arc, reading its files from a store; or where they are, on the machine that packed it."""
        if store is None:
            return self.arc
        # A solution records where its arc and files were, which is at home wherever it is fitted.
        source, copies = self.arc.source, {name: store / place for name, place in self.places.items()}
        folders = dict.fromkeys(self.places, self.home) | source.folders
        return build_arc(replace(source, path=self.home / source.path, folders=folders, copies=copies))


class Packer:
    """Finds and hashes each file once, however many runs name it."""

    def __init__(self) -> None:
        self.contents: dict[str, Path | bytes] = {}
        """By place in a store."""
        self._found: dict[tuple[str, Path | None], tuple[str, str]] = {}

    def key(self, arc: Arc) -> str:
        """It changes with the arc, its files, the arcs before it and odp itself; but not with other cases."""
        arcs = _with_truth(arc)
        documents, places = [*map(own_text, arcs)], {name: place for name, (_, place) in self._files(arcs).items()}
        return digest(
            program_digest(), library_versions(), arc.title, arc.source.case, documents, places, chain_digests(arc)
        )

    def pack(self, arc: Arc) -> RunInputs:
        """This fits the earlier arcs of a chain, if it is the first to need them."""
        files = self._files(_with_truth(arc))
        checksums = {name: files[name][0] for _, name in arc.file_names()}
        places = {name: place for name, (_, place) in files.items()}
        return RunInputs(arc, prior_of(arc), checksums, places)

    def _files(self, arcs: Iterable[Arc]) -> dict[str, tuple[str, str]]:
        files = {}
        for arc in arcs:
            for key, name in arc.file_names():
                label = name, arc.source.folders.get(name)
                if label not in self._found:
                    path = arc.find(name)
                    self._found[label] = checksum(path), self._place(path, MAX_EXTENDS_DEPTH * (key == "kernels"))
                files[name] = self._found[label]
        return files

    def _place(self, path: Path, depth: int) -> str:
        """A meta-kernel is sent with its members, and with a new list of them that overrides its own."""
        content: Path | bytes = path
        mark = checksum(path)
        if depth and (members := [self._place(member, depth - 1) for member in meta_members(path)]):
            listed = "\n".join(f"'../{member}'" for member in members)
            content = f"{read_text(path)}\n\\begindata\nKERNELS_TO_LOAD = (\n{listed}\n)\n".encode()
            mark = hashlib.sha256(content).hexdigest()
        place = f"{mark[:24]}/{re.sub(r'[^A-Za-z0-9.-]', '_', path.name)[-44:]}"
        self.contents[place] = content
        return place


def own_text(arc: Arc) -> dict[str, object]:
    return {key: value for key, value in arc.source.document.items() if key != "cases"}


def _with_truth(arc: Arc) -> list[Arc]:
    return [arc, arc.truth()] if arc.simulation else [arc]


def fill_store(store: Path, files: Mapping[str, bytes]) -> None:
    """A place is named after its content, so a file that is there already is right."""
    for place, content in files.items():
        if not (target := store / place).is_file():
            with staged(target.parent) as scratch:
                (scratch / target.name).write_bytes(content)
