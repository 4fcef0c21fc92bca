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
    from odp.core.folders import shipped, staged
    from odp.report.render.terminal import say

    home = shipped("arcs")
    contents = {path.relative_to(home): path.read_bytes() for path in sorted(home.rglob("*")) if path.is_file()}
    new = [name for name in contents if not (folder / name).exists()]
    differing = [name for name in contents if name not in new and (folder / name).read_bytes() != contents[name]]
    with staged(folder, guarded=False) as scratch:
        for name in new + differing * force:
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(contents[name])
    for name in differing:
        say(f"Replaced {folder / name}" if force else f"Kept {folder / name}, which differs. --force replaces it.")
    say(f"Copied {len(new) + force * len(differing)} file(s) to {folder}. Try: odp run {folder / 't7.toml'}")
    return 0
