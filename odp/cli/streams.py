"""Output that survives a console without Unicode, a reader that has gone away, and a full disk."""

import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from odp.core.errors import InputError

_SPELLINGS = {"±": "+/-", "σ": "sigma", "θ": "theta", "Δ": "d", "·": ".", "×": "x", "°": " deg", "∞": "inf", "−": "-"}


class _Tolerant:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(spelled(text, self._stream.encoding or "utf-8"))
        except OSError as error:
            self._abandon(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._abandon(error)

    def _abandon(self, error: OSError) -> None:
        """The work goes on: `odp run ARC | head` still writes its results."""
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._stream.fileno())
        if not isinstance(error, BrokenPipeError):
            self.failure = error


def spelled(text: str, encoding: str) -> str:
    """The text, with what the encoding lacks spelled out."""
    if _fits(text, encoding):
        return text
    plainer = (c if _fits(c, encoding) else _SPELLINGS.get(c) or unicodedata.normalize("NFKC", c) for c in text)
    return "".join(plainer).encode(encoding, "replace").decode(encoding)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def check_printed() -> None:
    """Raise if some of the output could not be written, since a script may depend on it."""
    sys.stdout.flush()
    if isinstance(sys.stdout, _Tolerant) and (error := sys.stdout.failure):
        raise InputError(f"what was printed is cut short ({error.strerror}). Any files of results are whole.")


@contextmanager
def tolerant_streams() -> Iterator[None]:
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        out, errors = (cast(TextIO, _Tolerant(stream or nowhere)) for stream in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(errors):
            try:
                yield
            finally:
                out.flush()
