"""What odp does with each keyword, field or column of a format, so that none is ignored in silence."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from enum import Enum
from pathlib import Path
from typing import NamedTuple


class Use(Enum):
    USED = "used"
    """Its value changes what is read."""
    HARMLESS = "harmless"
    """No value of it could change a result."""
    WARNED = "warned"
    """It could matter and is not used, so a file that has it draws a warning."""


class Keyword(NamedTuple):
    use: Use
    reason: str = ""
    """Why it is harmless; or for a warning, the sentence that says what to do."""


KeywordTable = Mapping[str, Keyword]


def keyword_table(
    used: str, harmless: Mapping[str, str] | None = None, warned: Mapping[str, str] | None = None
) -> KeywordTable:
    """Keywords are given as words in a text, by reason. `#` in one stands for each of the digits 1 to 5."""
    groups = [(Keyword(Use.USED), used)]
    for use, reasons in ((Use.HARMLESS, harmless), (Use.WARNED, warned)):
        groups += [(Keyword(use, reason), words) for reason, words in (reasons or {}).items()]
    return {name: keyword for keyword, words in groups for name in spelled_out(words)}


def spelled_out(words: str) -> list[str]:
    return [word.replace("#", digit) for word in words.split() for digit in ("12345" if "#" in word else "1")]


def unused_warnings(table: KeywordTable, present: Iterable[str], path: Path | str) -> tuple[str, ...]:
    """A warning for each group of a file's keywords that could matter and are not used."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name in dict.fromkeys(present):
        if name in table and table[name].use is Use.WARNED:
            groups[table[name].reason].append(name)
    return tuple(
        f"{path}: {', '.join(names)} {'is' if len(names) == 1 else 'are'} not used. {reason}"
        for reason, names in groups.items()
    )
