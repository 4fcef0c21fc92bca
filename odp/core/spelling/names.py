"""Names as people write them: what counts as the same name, and what to offer for one that is nearly right."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_QUOTES = "\"'“”‘’"
_LONGEST = 200


def unquoted(text: str) -> str:
    """The text without the spaces and the pair of quotation marks around it."""
    text = text.strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES else text


def fold(name: str) -> str:
    """What is left of a name without its case, quotes, spaces, underscores and inner hyphens."""
    return re.sub(r"[\s_]|(?<=\w)[-–](?=\w)", "", unicodedata.normalize("NFKC", unquoted(name))).casefold()


def same_name(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word spells, if any does."""
    folded = fold(word)
    return next((choice for choice in choices if fold(choice) == folded), None)


def near_miss(word: str, choices: Iterable[str], likeness: float = 0.8) -> str | None:
    """The choice that the word was probably meant to be. `likeness` is the share of their letters that must match."""
    known = {fold(choice): choice for choice in choices}
    close = difflib.get_close_matches(fold(word[:_LONGEST]), known, n=1, cutoff=likeness)
    return known[close[0]] if close else None


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a wrong word, or else all of them."""
    choices = list(dict.fromkeys(choices))
    if (close := near_miss(word, choices, 0.5)) is not None:
        return f"Did you mean {close!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There is none to choose from."
