"""SPICE text kernels and meta-kernels (NAIF's Kernel Required Reading): assignments, amid comments.

SPICE passes over a marker that shares its line, and cuts lines at 132 characters and strings at 80, all in silence.
So odp reads the assignments itself, and hands SPICE a copy that is laid out as it needs.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from odp.core.errors import InputError
from odp.core.spelling.names import near_miss
from odp.core.text import at_line, excerpt
from odp.formats.keywords import keyword_table

META_KEYWORDS = keyword_table(used="KERNELS_TO_LOAD PATH_SYMBOLS PATH_VALUES")
"""Any other assignment in a meta-kernel goes into the pool, as in any text kernel."""

_BEGIN_DATA = re.compile(r"(?i)\s*\\begindata(?:\s*$|\s+(?=[^\s=]+\s*\+?=))")
_BEGIN_TEXT = re.compile(r"(?i)\\begintext\b")
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|[‘“][^’”]*[’”]|\+=|[=()]|(?:[^\s,=()'+]|\+(?!=))+|'""")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|@\S+", re.ASCII)
_LONGEST_NAME, _LONGEST_STRING = 32, 80


class Assignment(NamedTuple):
    line: int
    name: str
    appends: bool
    values: tuple[str, ...]
    """Numbers and dates as they are written, and strings in single quotes."""


@dataclass(frozen=True)
class TextKernel:
    path: Path
    label: str
    """What its first line says it is: PCK, FK, MK and so on. It may be empty."""
    assignments: tuple[Assignment, ...]

    def values(self, name: str) -> list[str]:
        """As the last assignment leaves them."""
        values: list[str] = []
        for each in self.assignments:
            if each.name == name:
                values = [*values, *each.values] if each.appends else [*each.values]
        return values

    def strings(self, name: str) -> list[str]:
        """One that ends in + goes on in the next."""
        if any(not value.startswith("'") for value in self.values(name)):
            raise InputError(f"{self.path}: {name} must hold text. Put each of its values in single quotes.")
        texts = [value[1:-1].replace("''", "'").strip() for value in self.values(name)]
        return "\0".join(texts).replace("+\0", "").split("\0") if texts else []

    def members(self) -> list[str]:
        """The files that a meta-kernel lists, with its symbols spelled out. Other kernels list none."""
        names, symbols, folders = map(self.strings, META_KEYWORDS)
        for each in self.assignments if names or symbols or folders or self.label == "MK" else ():
            if each.name not in META_KEYWORDS and (meant := near_miss(each.name, META_KEYWORDS)):
                raise at_line(self.path, each.line, f"{excerpt(each.name)} is not known. Did you mean {meant}?")
        if len(symbols) != len(folders):
            raise InputError(
                f"{self.path}: has {len(symbols)} PATH_SYMBOLS and {len(folders)} PATH_VALUES. Give a value for each."
            )
        if symbols and not names:
            raise InputError(f"{self.path}: has no KERNELS_TO_LOAD among its data. Put the list after \\begindata.")
        paths = dict(zip(symbols, folders, strict=True))
        # Where one symbol begins another, SPICE takes the longer.
        symbol = re.compile("|".join(rf"\${re.escape(each)}" for each in sorted(paths, key=len, reverse=True)) or "\0")
        return [symbol.sub(lambda found: paths[found[0][1:]], name) for name in names]

    def for_spice(self) -> str:
        """All but a meta-kernel's own keywords, one value to a line."""
        lines = ["\\begindata"]
        for each in (each for each in self.assignments if each.name not in META_KEYWORDS):
            values = (
                value
                if len(value) <= _LONGEST_STRING + 2 or value[0] != "'"
                else value[:_LONGEST_STRING].rstrip("'") + "'"
                for value in each.values
            )
            lines += [f"{each.name} {'+=' if each.appends else '='} ( {next(values)}", *values, ")"]
        return "\n".join([*lines, ""])


@lru_cache(maxsize=32)
def parse_text_kernel(text: str, path: Path) -> TextKernel:
    if not re.search(r"(?i)\\begindata", text):
        raise InputError(f"{path}: this is no SPICE kernel: it is not binary, and has no \\begindata. Check the name.")
    assignments = tuple(_assignments(list(_tokens(text)), path))
    if not assignments:
        raise InputError(f"{path}: this kernel holds no data. Put \\begindata on a line of its own, above them.")
    label = re.match(r"\s*KPL/(\w{1,8})", text)
    return TextKernel(path, label[1] if label else "", assignments)


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    in_data = False
    for number, line in enumerate(text.split("\n"), 1):
        if "\\" in line and (marker := _BEGIN_DATA.match(line)):
            in_data, line = True, line[marker.end() :]
        for token in _TOKEN.findall(line) if in_data else ():
            if _BEGIN_TEXT.match(token):
                in_data = False
                break
            is_quoted = len(token) > 1 and token[0] in '"‘“' and token[-1] in '"’”'
            yield number, "'{}'".format(token[1:-1].replace("'", "''")) if is_quoted else token


def _assignments(tokens: list[tuple[int, str]], path: Path) -> Iterator[Assignment]:
    at, words = 0, [word for _, word in tokens] + ["", ""]
    while at < len(tokens):
        line, name = tokens[at]
        if words[at + 1] not in ("=", "+=") or name[0] in "'=()" or len(name) > _LONGEST_NAME:
            remedy = (
                f"Write NAME = ( values ), with a name of up to {_LONGEST_NAME} letters, or put it after \\begintext."
            )
            raise at_line(path, line, f"SPICE cannot load {excerpt(name)}, which begins no assignment. {remedy}")
        first = last = at + 2 + (listed := words[at + 2] == "(")
        while last < len(tokens) and _is_value(words[last]) and (listed or tokens[last][0] == line):
            last += 1
        if last == first or (listed and words[last] != ")"):
            found = excerpt(words[last]) if words[last] else "the end of the data"
            remedy = "Write numbers, or text in single quotes, and close the bracket."
            raise at_line(
                path, tokens[min(last, len(tokens) - 1)][0], f"SPICE cannot load {name}, which has {found}. {remedy}"
            )
        yield Assignment(line, name, words[at + 1] == "+=", tuple(words[first:last]))
        at = last + listed


def _is_value(word: str) -> bool:
    return (len(word) > 1 and word[0] == "'") or (len(word) <= _LONGEST_STRING and bool(_NUMBER.fullmatch(word)))
