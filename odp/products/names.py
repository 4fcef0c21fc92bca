"""The products that a solution can be written as."""

from collections.abc import Iterable

from odp.core.errors import InputError

FORMATS = ("spk", "oem", "opm", "tdm", "csv")


def check_formats(names: Iterable[str]) -> None:
    for name in names:
        if name not in (*FORMATS, "all"):
            raise InputError(f"there is no product {name!r} to export. Choose from {', '.join(FORMATS)}, or all.")
