"""Output that survives a console without Unicode, and a reader that has gone away."""

import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

_SPELLINGS = {"±": "+/-", "σ": "sigma", "θ": "theta", "Δ": "d", "·": ".", "×": "x", "°": " deg", "∞": "inf", "−": "-"}


class _Tolerant:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(spelled(text, self._stream.encoding or "utf-8"))
        except BrokenPipeError:
            self._abandon()
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:
            self._abandon()

    def _abandon(self) -> None:
        """The work goes on: `odp run ARC | head` still writes its results."""
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._stream.fileno())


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


@contextmanager
def tolerant_streams() -> Iterator[None]:
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        out, errors = (cast(TextIO, _Tolerant(stream or nowhere)) for stream in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(errors):
            try:
                yield
            finally:
                out.flush()
