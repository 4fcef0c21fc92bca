"""The one place that reads users' files, however they were saved."""

import codecs
import gzip
import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from odp.core.errors import InputError
from odp.core.limits import MAX_FILE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_FENCE = re.compile(r"\A```\w*|^```(?=\s*\Z)", re.MULTILINE)
_CHUNK_BYTES = 1 << 22
_TYPESET = str.maketrans("−–－＋．Ｅｅ", "---+.Ee")
_LARGEST = 1e50  # so that products of a few numbers cannot overflow


def read_bytes(path: Path | str) -> bytes:
    """A file's content, inflated if it is gzipped."""
    try:
        with Path(path).open("rb") as stream:
            if stream.peek(2)[:2] != b"\x1f\x8b":
                _check_size(Path(path).stat().st_size, path)
                return _read_within_limit(stream, path)
            with gzip.GzipFile(fileobj=stream) as inflated:
                return _read_within_limit(inflated, path)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data are damaged or cut short. Copy or download it again.") from error
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a file that you may read.") from error


def _read_within_limit(stream: IO[bytes] | gzip.GzipFile, path: Path | str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        _check_size(size, path)
        chunks.append(chunk)
    return b"".join(chunks)


def _check_size(size: int, path: Path | str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: holds more than the limit of {MAX_FILE_BYTES >> 20} MiB. Split it into several files."
        )


def read_text(path: Path | str) -> str:
    """A text file's content, with every line ending in a plain newline."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Path | str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or the Western Windows code page. `path` is for messages."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a zip archive or a workbook. Unpack it, or save it as CSV or plain text.")
    encoding = _declared_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: is not whole {encoding.upper()} text (byte {error.start}). Save it again as UTF-8."
            ) from error
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        text = data.decode("utf-8", errors="surrogateescape").translate(_WESTERN)
    # Files joined end to end keep their marks, and old DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: holds binary data where text was expected. Check that it is the right file.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # What is copied from a page or a chat may still be inside its Markdown fence.
    return _FENCE.sub("", text) if text.startswith("```") else text


def _declared_encoding(data: bytes) -> str | None:
    """The encoding that a mark gives, or UTF-16 where every other byte is zero."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    opening = data[:4096]
    even, odd, pairs = opening[0::2].count(0), opening[1::2].count(0), len(opening) // 2
    if max(even, odd) > pairs / 2 and min(even, odd) <= pairs / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def parse_number(text: str) -> float:
    """A finite number, which may have a Fortran exponent or a typeset minus sign."""
    try:
        number = float(text)
    except ValueError:
        try:
            number = float(text.translate(_TYPESET).upper().replace("D", "E"))
        except ValueError:
            number = math.nan
    if not math.isfinite(number) or "_" in text:
        raise InputError(f"{excerpt(text)} is not a number. Write it like -1234.5 or 1.2e-3.")
    if abs(number) > _LARGEST:
        raise InputError(f"{excerpt(text)} is too large for any quantity here. Check its exponent.")
    return number


def excerpt(text: str, length: int = 60) -> str:
    """Users' text, quoted and cut short for a message."""
    return repr(text if len(text) <= length else text[:length] + "...")


def at_line(path: Path | str, line: int, fault: str) -> InputError:
    return InputError(f"{path}, line {line}: {fault}")


@contextmanager
def located(path: Path | str, line: int) -> Iterator[None]:
    """Put the file and line before any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise at_line(path, line, str(error)) from None


def toml_value(value: object) -> str:
    """On one line, with tables inline. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {toml_value(each)}' for key, each in value.items() if each is not None)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
