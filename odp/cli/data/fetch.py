"""The fetch command: the only one that uses the network."""

import time
from pathlib import Path
from typing import Annotated, NamedTuple

from cyclopts import Parameter

from odp.cli.options import Set, read_arc
from odp.core.errors import InputError

_TIMEOUT_S = 30
_PAUSES_S = (0.5, 2.0, 5.0)
"""Before each further try."""


class Download(NamedTuple):
    name: str
    sha256: str
    url: str


def fetch(
    arc: Annotated[Path | None, Parameter(help="Fetch what this arc and its cases need.")] = None,
    /,
    *,
    all: bool = False,
    set: Set = None,
    mirror: str | None = None,
) -> int:
    """Download public data files into the cache, and verify their checksums.

    Parameters
    ----------
    all
        Fetch every file that odp knows of. The tests use them.
    mirror
        Take each file from MIRROR/NAME, and not from its usual address.
    """
    from odp.core.folders import download_folder
    from odp.report.render.terminal import say

    if (arc is not None) == all:
        raise InputError("name an arc whose files to fetch, or give --all.")
    known = read_downloads()
    wanted, unknown = _needed(arc, set, known) if arc else (_lacking(known), [])
    for download in wanted:
        say(f"Fetching {download.name}")
        _download(download._replace(url=f"{mirror.rstrip('/')}/{download.name}") if mirror else download)
    say(f"Fetched {len(wanted)} file(s) into {download_folder()}" if wanted else "There is nothing to fetch.")
    if unknown:
        raise InputError(
            f"{arc}: these are not public files that odp knows of: {', '.join(unknown)}. "
            "Put them beside the arc, or add their folder to ODP_DATA."
        )
    return 0


def read_downloads() -> dict[str, Download]:
    from odp.core.folders import shipped

    lines = (shipped("kernels") / "downloads.tsv").read_text(encoding="utf-8").splitlines()[1:]
    return {each.name: each for each in (Download(*line.split("\t")[:3]) for line in lines if line)}


def _is_whole(path: Path, download: Download) -> bool:
    import pooch

    return bool(pooch.file_hash(str(path)) == download.sha256)


def _lacking(known: dict[str, Download]) -> list[Download]:
    from odp.core.folders import download_folder, find_file

    found = {name: find_file(name, download_folder()) for name in known}
    return [known[name] for name, path in found.items() if path is None or not _is_whole(path, known[name])]


def _needed(path: Path, settings: list[str] | None, known: dict[str, Download]) -> tuple[list[Download], list[str]]:
    """What the arc lacks, or has only as a damaged download; and the names of what cannot be fetched."""
    from odp.arc.variants import variants_of
    from odp.core.folders import download_folder

    wanted, unknown = dict[str, Download](), list[str]()
    for arc in variants_of(read_arc(path, settings)):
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


def _download(download: Download) -> None:
    """A busy server, a dropped connection and a spoilt copy are tried again. No part of a file is ever left."""
    import pooch
    import requests

    from odp.core.folders import download_folder
    from odp.report.render.terminal import say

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
