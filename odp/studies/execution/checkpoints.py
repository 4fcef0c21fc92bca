"""Finished runs on disk, each with the key of all that it depends on, so that a study can go on where it stopped."""

import json
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from odp.core.errors import InputError
from odp.core.folders import staged
from odp.core.records import to_json
from odp.fitting.storage import FILE_NAME
from odp.results.types import FitSummary
from odp.studies.execution.jobs import Outcome
from odp.studies.results import DrawResult

SUMMARY = "summary.json"
_STAMP = ".finished"
_OUTPUTS = (FILE_NAME, "report.html")
"""Also made by other commands, and so not always in a stamp."""


class Checkpoints:
    """A study's folder. With no folder, it keeps nothing."""

    def __init__(self, out: Path | None, folders: dict[str, str], inputs: Collection[Path | bytes]) -> None:
        self._out, self._folders, self._inputs = out, folders, inputs
        self.keeps = out is not None
        if out is not None:
            with staged(out):  # a folder that cannot be written is told before any work is done
                pass

    def summary(self, name: str, key: str) -> FitSummary | None:
        """That of a run that finished under this key, if its files are as they were written."""
        if self._out is None:
            return None
        folder = self._out / self._folders[name]
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stamp = json.loads((folder / _STAMP).read_bytes())
            whole = all((folder / file).stat().st_size == size for file, size in stamp["sizes"].items())
            text = (folder / SUMMARY).read_bytes()
            if stamp["key"] == key and whole and stamp["summary"] == _mark(text):
                return FitSummary.from_json(json.loads(text))
        return None

    def keep(self, outcome: Outcome, key: str) -> None:
        if self._out is None:
            return
        folder = self._out / self._folders[outcome.name]
        files = dict(outcome.files) or {SUMMARY: (json.dumps(to_json(outcome.result), indent=2) + "\n").encode()}
        earlier = _listed(folder)
        stale = {*_OUTPUTS, *earlier} - files.keys()
        for path in (folder.resolve() / name for name in (*files, *stale)):
            if path in self._inputs:
                raise InputError(f"{path}: is an input, and a result would replace it. Choose another --out.")
        # An earlier run's solution must not pass for this one's.
        with staged(folder, earlier=earlier, stale=stale) as scratch:
            for name, content in files.items():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).write_bytes(content)
            (folder / _STAMP).unlink(missing_ok=True)
        stamp = {
            "key": key,
            "summary": _mark(files[SUMMARY]),
            "sizes": {name: len(data) for name, data in files.items()},
        }
        (folder / _STAMP).write_text(json.dumps(stamp), encoding="utf-8")

    def forget(self, name: str) -> None:
        """Remove the results of a run that has now failed, so that they do not pass for this study's."""
        if self._out is not None and ((folder := self._out / self._folders[name]) / _STAMP).is_file():
            stale = {*_OUTPUTS, SUMMARY, _STAMP, *_listed(folder)}
            for path in [path for path in folder.iterdir() if path.name in stale]:
                if path.resolve() not in self._inputs:
                    path.unlink()

    def draws(self, key: str) -> Iterator[tuple[int, DrawResult]]:
        if self._out is None:
            return
        for other in self._out.glob(_draws_name("*")):
            if other.name != _draws_name(key):
                other.unlink()
        with suppress(FileNotFoundError), (self._out / _draws_name(key)).open("rb") as lines:
            for line in lines:
                with suppress(ValueError, TypeError):  # a line that a kill cut short
                    number, record = json.loads(line)
                    yield number, DrawResult.from_json(record)

    def keep_draw(self, number: int, record: DrawResult, key: str) -> None:
        if self._out is not None:
            with (self._out / _draws_name(key)).open("a", encoding="utf-8") as lines:
                lines.write("\n" + json.dumps([number, record.to_json()]))


def _mark(content: bytes) -> int:
    return zlib.crc32(content)


def _listed(folder: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [name for name in json.loads((folder / _STAMP).read_bytes())["sizes"] if Path(name).name == name]
    return []


def _draws_name(key: str) -> str:
    return f".draws-{key}.jsonl"
