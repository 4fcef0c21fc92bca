import gzip

import pytest

from odp.core import text
from odp.core.errors import InputError
from odp.core.text import parse_number, read_bytes, read_text

CLEAN = "name = Rhéa\nsigma = 3 µrad\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline, pack):
    (tmp_path / "a").write_bytes(pack(CLEAN.replace("\n", newline).encode(encoding)))
    assert read_text(tmp_path / "a") == CLEAN


def test_a_stray_byte_does_not_garble_utf8(tmp_path):
    (tmp_path / "a").write_bytes(CLEAN.encode() + b"\xb0")
    assert read_text(tmp_path / "a") == CLEAN + "°"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(CLEAN.encode(), mtime=0)[:-5], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not whole UTF-16"),
        (b"PK\x03\x04 and so on", "workbook"),
        (CLEAN.encode() + bytes(40), "binary data"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_bytes(tmp_path / "absent")
    with pytest.raises(InputError, match="cannot be read"):
        read_bytes(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_inflation_too(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1 << 20)
    (tmp_path / "a").write_bytes(pack(bytes(1 << 20)))
    assert len(read_bytes(tmp_path / "a")) == 1 << 20
    (tmp_path / "a").write_bytes(pack(bytes((1 << 20) + 1)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_bytes(tmp_path / "a")


def test_numbers():
    assert [parse_number(each) for each in ("1.5D+02", "−3", "+.5")] == [150, -3, 0.5]
    for each in ("nan", "inf", "1e999", "1_0", "", "1,5"):
        with pytest.raises(InputError, match="not a number"):
            parse_number(each)
    with pytest.raises(InputError, match="too large"):
        parse_number("1e300")
