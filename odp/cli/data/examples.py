"""The examples command."""

from pathlib import Path


def examples(folder: Path, /, *, force: bool = False) -> int:
    """Copy the shipped arcs, with their tables, to a folder of your own.

    Parameters
    ----------
    folder
        Where to put them. It is made if need be.
    force
        Replace files there that differ from the shipped ones. Otherwise they are kept, and listed.
    """
    from odp.products.downloads import copy_examples
    from odp.report.render.terminal import say

    copied = copy_examples(folder, force=force)
    for path in copied.differing:
        say(f"Replaced {path}" if force else f"Kept {path}, which differs. --force replaces it.")
    count = len(copied.new) + force * len(copied.differing)
    say(f"Copied {count} file(s) to {folder}. Try: odp run {folder / 't7.toml'}")
    return 0
