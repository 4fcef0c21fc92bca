"""All that a run depends on, packed to be hashed, or sent to a machine that shares no disk with this one."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from odp.arc.schema import Arc, build_arc
from odp.core.fingerprint import program_hash
from odp.fitting.apriori.external import ExternalApriori
from odp.fitting.chain import chain_digests, prior_of
from odp.fitting.inputs import checksum, may_list_kernels, place_in_store
from odp.fitting.storage import library_versions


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
        documents += [{name: plugin.fingerprint} for each in arcs for name, plugin in each.source.plugins.items()]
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
                    self._found[label] = checksum(path), place_in_store(path, self.contents, may_list_kernels(key))
                files[name] = self._found[label]
        return files


def own_text(arc: Arc) -> dict[str, object]:
    return {key: value for key, value in arc.source.document.items() if key != "cases"}


def _with_truth(arc: Arc) -> list[Arc]:
    return [arc, arc.truth()] if arc.simulation else [arc]
