"""The data lines of a TDM's segment, as arrays of tags and values."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.epochs import parse_tags
from odp.core.text import at_line, excerpt, located
from odp.formats.ccsds.syntax import Item, KeywordBlock, PlainRows, factor_of, numbers_in, split_unit, times_in
from odp.formats.ccsds.tdm_keywords import DATA

_LARGEST = 1e30


class KeywordSeries(NamedTuple):
    """Rows of one keyword that have been read."""

    line: int
    """The first one's."""
    tags: Ints
    values: Floats


def plain_series(rows: PlainRows, meta: KeywordBlock) -> dict[str, KeywordSeries] | None:
    """By keyword. None if anything is amiss, so that reading them line by line can say what."""
    words = rows.text.split()
    keys, series = list(dict.fromkeys(words[0::4])), {}
    try:
        tags, values = parse_tags(words[2::4], meta.scale()), np.array(words[3::4], float)
    except ValueError:
        return None
    if not (all(key in DATA for key in keys) and np.abs(values).max() < _LARGEST):
        return None
    owners = np.array(words[0::4] if len(keys) > 1 else keys)
    for key in keys:
        own = np.flatnonzero(np.broadcast_to(owners == key, len(tags)))
        series[key] = KeywordSeries(rows.line + int(own[0]), tags[own], values[own])
    return series


def joined_series(rows: list[Item | KeywordSeries], unit: str | None, meta: KeywordBlock) -> tuple[Ints, Floats]:
    """A keyword's tags and values, in the file's order and in `unit`."""
    parts: list[KeywordSeries] = []
    for _, alike in groupby(rows, key=type):
        group = list(alike)
        items = [each for each in group if isinstance(each, Item)]
        parts += (
            [_line_by_line(items, unit, meta)] if items else [each for each in group if isinstance(each, KeywordSeries)]
        )
    return np.concatenate([part.tags for part in parts]), np.concatenate([part.values for part in parts])


def _line_by_line(items: list[Item], unit: str | None, meta: KeywordBlock) -> KeywordSeries:
    path, texts, lines = meta.path, [item.value for item in items], [item.line for item in items]
    factors = np.ones(len(items))
    for row in [row for row, text in enumerate(texts) if text.endswith("]")]:
        texts[row], written = split_unit(texts[row])
        with located(path, lines[row]):
            factors[row] = factor_of(items[row].key, written, unit) if unit else 1.0
    pairs = [text.rsplit(None, 1) for text in texts]
    for item, pair in zip(items, pairs, strict=True):
        if len(pair) != 2:
            raise at_line(path, item.line, f"{item.key} needs a time and then a value. Mend or remove the line.")
        if ":" not in pair[0]:
            raise at_line(path, item.line, f"{excerpt(pair[0])} has no time of day. Write it like 2005-245T08:33:56.")
    times, values = zip(*pairs, strict=True)
    tags = times_in(parse_tags, times, lines, meta.scale(), path)
    return KeywordSeries(lines[0], tags, numbers_in(values, lines, path) * factors)
