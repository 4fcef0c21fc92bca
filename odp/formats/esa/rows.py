"""What the two formats share: rows of words, each the mean frequency received over one count."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.epochs import NS_PER_S, parse_tags
from odp.core.errors import InputError
from odp.core.text import at_line, located, parse_number


class Rows:
    """The lines that are neither blank, nor comments, nor a title. Each must have `width` words.

    With `or_more`, they may all have as many as the first: columns that someone has added.
    """

    def __init__(self, text: str, path: Path, width: int, what: str, or_more: bool = False) -> None:
        self.path, self.lines, self._words = path, list[int](), list[list[str]]()
        for number, words in words_by_line(text):
            if not self.lines and not words[0][0].isdigit():
                continue
            width = max(width, len(words)) if or_more and not self.lines else width
            if len(words) != width:
                raise at_line(path, number, f"has {len(words)} fields, and {what} has {width}. Get the file again.")
            self.lines.append(number)
            self._words.append(words)
        if not self.lines:
            raise InputError(f"{path}: has no rows of data. It may be cut short: get it again.")

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, column: int) -> list[str]:
        return [words[column] for words in self._words]

    def numbers(self, column: int) -> Floats:
        numbers = []
        for line, text in zip(self.lines, self.texts(column), strict=True):
            try:
                numbers.append(parse_number(text))
            except InputError as error:
                raise at_line(self.path, line, str(error)) from None
        return np.array(numbers)

    def tags(self, column: int, rows: Ints | None = None) -> Ints:
        """UTC times, as `tai_ns`."""
        texts, rows = self.texts(column), np.arange(len(self)) if rows is None else rows
        try:
            return parse_tags([texts[row] for row in rows], "UTC")
        except InputError:
            for row in rows:
                with located(self.path, self.lines[row]):
                    parse_tags([texts[row]], "UTC")
            raise


def words_by_line(text: str) -> Iterator[tuple[int, list[str]]]:
    """Fields may be parted by blanks, or as a spreadsheet leaves them."""
    for number, line in enumerate(text.split("\n"), 1):
        if (words := re.findall(r'[^\s,;"]+', line)) and not words[0].startswith(("#", "```")):
            yield number, words


def usual_spacing_s(tags: Ints, path: Path) -> float:
    """The count time of a file that does not state it. A row that is missing does not change it."""
    steps_s, counts = np.unique((np.diff(np.unique(tags)) / NS_PER_S).round(3), return_counts=True)
    if not len(steps_s) or not steps_s[counts.argmax()]:
        raise InputError(f"{path}: the rows' spacing gives the count time, and there is none. Give the whole file.")
    return float(steps_s[counts.argmax()])
