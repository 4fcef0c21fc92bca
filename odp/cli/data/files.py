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


def inspect(file: Path, *, json: bool = False) -> int:
    """Say what a data file holds: its span, stations, passes and counts.

    Parameters
    ----------
    file
        An ODF, TNF, TDM, IFMS, Fdets, OEM, OPM, media, small-forces or astrometry file, or a CSV table; gzipped or not.
    json
        Print JSON, for programs.
    """
    from odp.catalog.stations import station_label
    from odp.formats.contents import TrackingContents, describe

    contents = describe(_found(file))
    if json:
        print(dumps(contents.to_json(), indent=2))
        return 0
    facts, passes = vars(contents), []
    if isinstance(contents, TrackingContents):
        facts = facts | {"stations": [station_label(station) for station in contents.stations], "passes": None}
        passes = contents.passes
    for key, value in facts.items():
        if text := _in_words(value):
            print(f"{_NAMES.get(key, key):<13}{text}")
    if passes:
        print("\n" + "\n".join(_pass_lines(passes)))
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
    from odp.core.folders import staged
    from odp.formats.ccsds.tdm_writer import tdm_text
    from odp.formats.read import read_tracking

    file = _found(file)
    target = _target(file, output, out)
    tracking = read_tracking(file)
    skipped = _in_words(dict(tracking.skipped.most_common()))
    if not len(tracking.points) and not len(tracking.ramps):
        raise InputError(
            f"{file}: has no two- or three-way data and no ramps to convert. It holds {skipped or 'nothing'}."
        )
    try:
        text = tdm_text(tracking, [f"Converted from {file.name}", f"Left out: {skipped or 'nothing'}"])
        with staged(target.parent) as scratch:
            (scratch / target.name).write_text(text, encoding="ascii", newline="\n")
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Choose another output.") from error
    print(f"Wrote {len(tracking.points):,} points and {len(tracking.ramps):,} ramps to {target}")
    if skipped:
        print(f"Left out: {skipped}")
    return 0


def _target(file: Path, output: Path | None, out: Path | None) -> Path:
    if output and out and output != out:
        raise InputError(f"two outputs are named, {output} and {out}. Name one.")
    target = output or out or Path()
    if target.is_dir():
        target /= f"{Path(file.name.removesuffix('.gz')).stem}.tdm"
    if target.exists() and file.exists() and target.samefile(file):
        raise InputError(f"{target}: is the file to convert, and would be lost. Name another output.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: is not an ordinary file. Name another output.")
    return target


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


def _found(file: Path) -> Path:
    """A bare name that is not here is looked for as an arc's files are."""
    from odp.core.folders import find_file

    return file if file.exists() or file.parent != Path() else find_file(file.name, Path()) or file
