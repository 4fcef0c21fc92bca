"""The arguments that commands share. Name the parameters `arc`, `out`, `set` and `case`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from odp.core.errors import InputError

if TYPE_CHECKING:
    from odp.arc.schema import Arc
    from odp.results.types import FitSummary
    from odp.solutions.solution import Solution

ArcFile = Annotated[Path, Parameter(help="The arc file.")]
Out = Annotated[Path | None, Parameter(help="The folder for the results. By default it is out/NAME, after the arc.")]
Set = Annotated[
    list[str] | None,
    Parameter(help="Change a value of the arc, as PATH=VALUE. It may be given several times.", json_list=False),
]
Texts = Annotated[list[str] | None, Parameter(json_list=False)]
Case = Annotated[str | None, Parameter(help="One of the arc's cases.")]
Strict = Annotated[bool, Parameter(help="Exit with 1 if the result is not trusted, whatever the doubt.")]
Products = Annotated[
    list[str] | None,
    Parameter(help="Products to write, as in spk,oem. They are spk, oem, opm, tdm, csv, or all.", json_list=False),
]


def exit_code(summary: "FitSummary", strict: bool = False) -> int:
    """1 for a fit that did not converge or grossly misfits, and with --strict for any that is not trusted."""
    return int(summary.failed or (strict and not summary.trusted))


def product_names(written: list[str] | None) -> list[str]:
    from odp.products.names import check_formats

    names = [name.lower() for each in written or [] for name in each.replace(",", " ").split()]
    check_formats(names)
    return names


def read_arc(path: Path, settings: list[str] | None = None, case: str | None = None) -> "Arc":
    """The arc as --set and --case change it. Call this before any heavy import, so that a slip is told at once."""
    from odp.arc.schema import load_arc
    from odp.arc.source import parse_setting

    return load_arc(path, dict(map(parse_setting, settings or [])), case=case)


def read_arc_or_solution(path: Path, settings: list[str] | None, case: str | None) -> "Arc | Solution":
    from odp.solutions.propagation import is_solution
    from odp.solutions.solution import open_solution

    is_arc = not is_solution(path) if path.exists() else path.suffix.lower() == ".toml"
    if is_arc:
        return read_arc(path, settings, case)
    if settings or case:
        raise InputError(f"{path}: this is a solution, which --set and --case cannot change. Name its arc file.")
    return open_solution(path)


def out_folder(out: Path | None, path: Path, *parts: str | None) -> Path:
    """--out, or else out/ARC-PART-PART: `out_folder(out, arc, case, "study")`."""
    from odp.report.render.page import safe_name

    return out or Path("out", safe_name("-".join(filter(None, [path.stem, *parts]))))
