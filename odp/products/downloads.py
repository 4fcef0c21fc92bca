"""The files that odp can supply: public data, which are all that it uses the network for, and the shipped arcs."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from odp.arc.schema import Arc
from odp.arc.variants import variants_of
from odp.core.errors import InputError
from odp.core.folders import download_folder, find_file, shipped, staged
from odp.core.records import Record

_TIMEOUT_S = 30
_PAUSES_S = (0.5, 2.0, 5.0)
"""Before each further try."""


class Download(NamedTuple):
    name: str
    sha256: str
    url: str


def fetch(
    arc: Arc | None = None, *, all: bool = False, mirror: str | None = None, say: Callable[[str], None] = lambda _: None
) -> list[Path]:
    """Download the public files that an arc and its cases lack, or `all` that odp knows of. Give the new files' paths.

    Each is verified by its checksum. With `mirror`, each comes from MIRROR/NAME. `say` is told what is being done.
    """
    if (arc is not None) == all or not isinstance(arc, Arc | None):
        raise InputError("odp.fetch takes an Arc whose files to fetch, or all=True.")
    known = read_downloads()
    wanted, unknown = _needed(arc, known) if arc else (_lacking(known), [])
    for download in wanted:
        say(f"Fetching {download.name}")
        _download(download._replace(url=f"{mirror.rstrip('/')}/{download.name}") if mirror else download, say)
    say(f"Fetched {len(wanted)} file(s) into {download_folder()}" if wanted else "There is nothing to fetch.")
    if arc and unknown:
        raise InputError(
            f"{arc.source.path}: these are not public files that odp knows of: {', '.join(unknown)}. "
            "Put them beside the arc, or add their folder to ODP_DATA."
        )
    return [download_folder() / each.name for each in wanted]


@dataclass(frozen=True, kw_only=True)
class CopiedExamples(Record):
    """What `copy_examples` did."""

    new: list[Path]
    """The files that were not there."""
    differing: list[Path]
    """Those that were there and differed: replaced if that was forced, and otherwise kept."""


def copy_examples(folder: str | Path, *, force: bool = False) -> CopiedExamples:
    """Copy the shipped arcs, with their tables, to a folder. One there that differs is replaced only with `force`."""
    home, folder = shipped("arcs"), Path(folder)
    contents = {path.relative_to(home): path.read_bytes() for path in sorted(home.rglob("*")) if path.is_file()}
    new = [name for name in contents if not (folder / name).exists()]
    differing = [name for name in contents if name not in new and (folder / name).read_bytes() != contents[name]]
    with staged(folder, guarded=False) as scratch:
        for name in new + differing * force:
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(contents[name])
    return CopiedExamples(new=[folder / name for name in new], differing=[folder / name for name in differing])


def read_downloads() -> dict[str, Download]:

    lines = (shipped("kernels") / "downloads.tsv").read_text(encoding="utf-8").splitlines()[1:]
    return {each.name: each for each in (Download(*line.split("\t")[:3]) for line in lines if line)}


def _is_whole(path: Path, download: Download) -> bool:
    import pooch

    return bool(pooch.file_hash(str(path)) == download.sha256)


def _lacking(known: dict[str, Download]) -> list[Download]:

    found = {name: find_file(name, download_folder()) for name in known}
    return [known[name] for name, path in found.items() if path is None or not _is_whole(path, known[name])]


def _needed(whole: Arc, known: dict[str, Download]) -> tuple[list[Download], list[str]]:
    """What the arc lacks, or has only as a damaged download; and the names of what cannot be fetched."""

    wanted, unknown = dict[str, Download](), list[str]()
    for arc in variants_of(whole):
        for _, name in arc.file_names():
            download = known.get(name.replace("\\", "/").rsplit("/", 1)[-1])
            try:
                found = arc.find(name)
            except InputError:
                found = None
            if download is None:
                unknown += [name] * (found is None and name not in unknown)
            elif found is None or (found.parent == download_folder().resolve() and not _is_whole(found, download)):
                wanted[download.name] = download
    return list(wanted.values()), unknown


def _download(download: Download, say: Callable[[str], None]) -> None:
    """A busy server, a dropped connection and a spoilt copy are tried again. No part of a file is ever left."""
    import pooch
    import requests

    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_S)
    for pause_s in (*_PAUSES_S, None):
        try:
            pooch.retrieve(
                download.url, f"sha256:{download.sha256}", download.name, download_folder(), downloader=downloader
            )
            return
        except requests.RequestException as error:
            status = None if error.response is None else error.response.status_code
            reason = f"HTTP {status}" if status else type(error).__name__
            fault = f"cannot be fetched from {download.url} ({reason})"
            may_pass = status >= 500 or status in (408, 429) if status else not isinstance(error, ValueError)
        except OSError as error:
            raise InputError(
                f"{download.name}: cannot be saved in {download_folder()} ({error.strerror or error}). "
                "Free some space there, or set ODP_CACHE to a folder that can be written."
            ) from None
        except ValueError:
            fault, may_pass = f"what came from {download.url} has the wrong checksum, and was thrown away", True
        if pause_s is None or not may_pass:
            raise InputError(
                f"{download.name}: {fault}. Try again, or get the file by other means and add its folder to ODP_DATA."
            )
        say(f"{download.name}: {fault}. Trying again.")
        time.sleep(pause_s)
