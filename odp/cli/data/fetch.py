"""The fetch command: the only one that uses the network."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from odp.cli.options import Set, read_arc
from odp.core.errors import InputError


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
    from odp.products import downloads
    from odp.report.render.terminal import say

    if (arc is not None) == all:
        raise InputError("name an arc whose files to fetch, or give --all.")
    downloads.fetch(read_arc(arc, set) if arc else None, all=all, mirror=mirror, say=say)
    return 0
