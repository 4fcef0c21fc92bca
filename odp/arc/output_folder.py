"""A folder of results, which must not replace what they were made from."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from odp.arc.schema import Arc
from odp.core.errors import InputError
from odp.core.folders import staged


@contextmanager
def results_folder(folder: Path, arc: Arc, *other_inputs: Path | None, stale: Collection[str] = ()) -> Iterator[Path]:
    """As `staged`, but it refuses to replace a file that the arc reads."""
    inputs = {path.resolve() for path in (arc.source.path, *other_inputs) if path}
    inputs |= {Path(origin).resolve() for origin in arc.source.origins.values()}  # the arcs that it extends
    for _, name in arc.file_names():
        with suppress(InputError):
            inputs.add(arc.find(name).resolve())
    with staged(folder, stale=stale) as scratch:
        yield scratch
        for path in scratch.rglob("*"):
            target = folder / path.relative_to(scratch)
            if target.resolve() in inputs:
                raise InputError(f"{target}: is an input, and a result would replace it. Choose another --out.")
            if path.is_file() and target.is_dir():
                raise InputError(f"{target}: is a folder, where a result should go. Choose another --out.")
