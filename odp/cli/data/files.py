"""The commands that work on one data file: inspect and convert."""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING

from odp.core.errors import InputError

if TYPE_CHECKING:
    from odp.formats.contents import PassContents

_NAMES = {
    "doppler1": "one-way Doppler",
    "doppler2": "two-way Doppler",
    "doppler3": "three-way Doppler",
    "total_dv_mm_s": "dv (mm/s)",
}
_PASS_COLUMNS = {"doppler1": "1-way", "doppler2": "2-way", "doppler3": "3-way", "range": "range"}


def inspect(file: Path, *, json: bool = False, clock: Path | None = None) -> int:
    """Say what a data file or a kernel holds: its span, stations, passes, bodies and counts.

    Parameters
    ----------
    file
        A tracking, orbit, media, small-forces, gravity or astrometry file, a CSV table or a SPICE kernel.
    json
        Print JSON, for programs.
    clock
        For a CK: its clock kernel. By default, one that lies beside it.
    """
    from odp.catalog.stations import station_label
    from odp.formats.contents import TrackingContents
    from odp.products.data_files import inspect as contents_of

    contents = contents_of(file, clock=clock)
    if json:
        print(dumps(contents.to_json(), indent=2))
        return 0
    facts, below = dict(vars(contents)), list[str]()
    if isinstance(contents, TrackingContents):
        facts |= {"stations": [station_label(station) for station in contents.stations], "passes": None}
        below = _pass_lines(contents.passes) if contents.passes else []
    if objects := facts.pop("objects", None):
        below = _table_lines(
            [[*vars(objects[0])], *([_in_words(str(v)) for v in vars(each).values()] for each in objects)]
        )
    if constants := facts.pop("constants", None):
        below = _table_lines([[_in_words(body), _in_words(items)] for body, items in constants.items()])
    below += [_in_words(member) for member in facts.pop("members", ())]
    for key, value in facts.items():
        if text := _in_words(value):
            print(f"{_NAMES.get(key, key.replace('_', ' ')):<12} {text}")
    if below:
        print("\n" + "\n".join(below))
    return 0


def convert(file: Path, output: Path | None = None, /, *, out: Path | None = None) -> int:
    """Turn an ODF, TNF or IFMS file into a CCSDS Tracking Data Message.

    Parameters
    ----------
    file
        An ODF, TNF, IFMS or TDM file. It may be gzipped.
    output
        The TDM to write, or a folder for it. By default it goes in this folder, named after FILE.
    out
        The same as OUTPUT.
    """
    from odp.core.folders import named_file
    from odp.products.data_files import write_tdm

    if output and out and output != out:
        raise InputError(f"two outputs are named, {output} and {out}. Name one.")
    target, tracking = write_tdm(named_file(file), output or out or Path())
    print(f"Wrote {len(tracking.points):,} points and {len(tracking.ramps):,} ramps to {target}")
    if tracking.skipped:
        print(f"Left out: {_in_words(dict(tracking.skipped.most_common()))}")
    for warning in tracking.warnings:
        print(f"Warning: {_in_words(warning)}")
    return 0


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{count:,} {_NAMES.get(name, name)}" for name, count in value.items())
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    if isinstance(value, int | float):
        return f"{value:,}"
    # Names come from the file: its control characters must not reach the terminal.
    return "".join(character if character.isprintable() else "?" for character in str(value or ""))


def _pass_lines(passes: list["PassContents"]) -> list[str]:
    from odp.catalog.stations import station_label

    width = max(8, *(len(str(each.station)) + 2 for each in passes))

    def line(station: str, start: str, stop: str, bands: str, counts: list[str]) -> str:
        return f"{station:<{width}}{start:<21}{stop:<21}{bands:<7}" + "".join(f"{count:>8}" for count in counts)

    return [line("pass", "start (UTC)", "stop (UTC)", "bands", list(_PASS_COLUMNS.values()))] + [
        line(
            station_label(each.station),
            str(each.start)[:19],
            str(each.stop)[:19],
            " ".join(each.bands),
            [f"{getattr(each, key):,}" for key in _PASS_COLUMNS],
        )
        for each in passes
    ]


def _table_lines(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
