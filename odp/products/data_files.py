"""What works on one data file: `odp.inspect` and `odp.convert`."""

from pathlib import Path

from odp.core.errors import InputError
from odp.core.folders import named_file, staged
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.formats.contents import Contents, KernelContents, describe
from odp.formats.read import read_tracking
from odp.formats.tracking import Tracking


def inspect(file: str | Path, *, clock: str | Path | None = None) -> Contents:
    """What a data file or a kernel holds. `clock` is the clock kernel of a CK, if none lies beside it."""
    contents = describe(named_file(file))
    if isinstance(contents, KernelContents):
        from odp.ephemeris.contents import describe_kernel  # SPICE is slow to import

        contents = describe_kernel(contents, None if clock is None else named_file(clock))
    if clock is not None and getattr(contents, "clock", None) is None:
        raise InputError(f"{file}: is no CK, and so takes no clock kernel. Leave that out.")
    return contents


def convert(file: str | Path, out: str | Path = ".") -> Path:
    """Write a tracking file as a CCSDS TDM, and give its path. `out` is that, or a folder for it."""
    return write_tdm(named_file(file), Path(out))[0]


def write_tdm(file: Path, target: Path) -> tuple[Path, Tracking]:
    if target.is_dir():
        target /= f"{Path(file.name.removesuffix('.gz')).stem}.tdm"
    if target.exists() and file.exists() and target.samefile(file):
        raise InputError(f"{target}: is the file to convert, and would be lost. Name another output.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: is not an ordinary file. Name another output.")
    tracking = read_tracking(file)
    skipped = "; ".join(f"{count:,} {reason}" for reason, count in tracking.skipped.most_common()) or "nothing"
    if not len(tracking.points) and not len(tracking.ramps):
        raise InputError(f"{file}: has no two- or three-way data and no ramps to convert. It holds {skipped}.")
    try:
        text = tdm_text(tracking, [f"Converted from {file.name}", f"Left out: {skipped}"])
        with staged(target.parent) as scratch:
            (scratch / target.name).write_text(text, encoding="ascii", newline="\n")
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Choose another output.") from error
    return target, tracking
