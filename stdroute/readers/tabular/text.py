"""Opening a text file however it was saved: compressed or not, in any encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from stdroute.errors import InputError

LONGEST_LINE = 2**20
_COMPRESSED = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as raw:
            start = raw.read(8)
            raw.seek(0)
            opener = next((opener for magic, opener in _COMPRESSED.items() if start.startswith(magic)), None)
            yield cast(IO[bytes], opener(raw)) if opener else raw  # type: ignore[operator]
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or unfinished archive. Download or compress it again.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not valid text ({error}). Give the right --encoding.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Give the path of a readable file.") from None


def detect_encoding(path: Path, given: str | None) -> str | None:
    """The encoding, or None for a file whose ASCII reads as ASCII: UTF-8 or a legacy code page."""
    if given:
        try:
            "a".encode(given)
        except (LookupError, ValueError):
            raise InputError(f"There is no encoding {given}. Give one such as utf-8 or cp1252.") from None
        return given
    with open_bytes(path) as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None


def guess_code_page(content: bytes) -> str:
    """The likeliest legacy encoding. Short texts fit many, and then the commonest wins."""
    from charset_normalizer import from_bytes

    text = content.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in text) >= 4 * text.count("\ufffd"):
        return "utf-8"  # with a stray byte
    if by_shape := _code_page_by_shape(content):
        return by_shape
    matches = from_bytes(content)
    best = matches.best()
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding


def with_stray_bytes(content: bytes) -> str:
    """UTF-8 in which a few letters were typed as Windows saves them."""
    text = content.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _code_page_by_shape(content: bytes) -> str | None:
    """The encoding of a few Cyrillic or East Asian names, which are too short for statistics."""
    runs = re.findall(rb"[\x80-\xff]+", content)
    letters, text = b"".join(runs), b" ".join(runs)
    # In Latin scripts such bytes stand alone, among ASCII letters.
    if not 0 < len(letters) <= 400 or 2 * sum(len(run) for run in runs if len(run) > 2) < len(letters):
        return None
    words = text.decode("cp1251", "replace").split()
    if words and all(word.isalpha() and (word.istitle() or word.islower() or word.isupper()) for word in words):
        return "cp1251"
    # Hangul uses only the first part of the range of Chinese characters.
    korean = len(set(re.findall(rb"..", letters))) >= 8 and max(letters[::2]) <= 0xC8
    for strict, encoding in (("euc_kr", "cp949"), ("gb2312", "gbk"), ("cp932", "cp932"), ("gbk", "gbk"))[not korean :]:
        with suppress(UnicodeDecodeError):
            content.decode(strict)
            return encoding
    return None


def lines_of(path: Path, encoding: str | None) -> Iterator[str]:
    """The file's lines. Bytes that are not UTF-8 are kept as surrogates."""
    with open_bytes(path) as file:
        errors = "strict" if encoding else "surrogateescape"
        text = io.TextIOWrapper(file, encoding or "utf-8", errors, newline="")
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), start=1):
            if len(line) == LONGEST_LINE:
                raise InputError(f"{path}, line {number} is over {LONGEST_LINE:,} characters. Give a text table.")
            yield line.lstrip("\ufeff")
