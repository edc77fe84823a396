"""Numbers as people type them: with either decimal mark, grouped digits, or a unit."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stdroute.model.network import Array
from stdroute.readers.tabular.units import plain

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013")
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?$"
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_][^\d]{0,15})", re.S)
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}


def plain_floats(cells: pa.Array) -> Array | None:
    """The cells as floats, if each is written as a program would."""
    try:
        values = np.asarray(cells.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values


def split_units(texts: pa.Array, units: dict[str, float]) -> tuple[pa.Array, Array | None]:
    """The texts without any of these units, and the size of each one's unit."""
    if not pc.any(pc.match_substring_regex(texts, r"[^-+.,\d ]")).as_py():
        return texts, None
    numbers, sizes = [text.translate(_FULL_WIDTH) for text in texts.to_pylist()], np.full(len(texts), np.nan)
    for at, text in enumerate(numbers):
        if (match := _WITH_UNIT.fullmatch(text[:80])) and plain(match[2]) in units:
            numbers[at], sizes[at] = match[1], units[plain(match[2])]
    return pa.array(numbers, pa.string()), None if np.isnan(sizes).all() else sizes


def marked(texts: pa.Array, mark: str) -> tuple[int | None, bool]:
    """The place of the first text with this mark, and whether any shows it to be the decimal mark."""
    has = np.asarray(pc.match_substring(texts, mark))
    if not has.any():
        return None, False
    grouped = pc.match_substring_regex(texts, _GROUPED % (re.escape(mark), re.escape(_other(mark))))
    return int(has.argmax()), bool((has & ~np.asarray(grouped)).any())


def parse(texts: pa.Array, mark: str) -> tuple[Array, Array]:
    """The values, and whether each text is a number or else a word for none."""
    other = _other(mark)
    text = pc.replace_substring_regex(texts, "(\\d)[ '\u2019\u00a0\u202f](\\d{3})", r"\1\2")
    grouped = pc.match_substring_regex(text, _GROUPED % (re.escape(other), re.escape(mark)))
    stray = pc.and_(pc.match_substring(text, other), pc.invert(grouped))
    text = pc.replace_substring(pc.replace_substring(text, other, ""), mark, ".")
    valid = pc.and_(pc.match_substring_regex(text, _NUMBER), pc.invert(stray))
    values = np.asarray(pc.if_else(valid, text, "nan").cast(pa.float64()))
    return values, np.isfinite(values) | np.asarray(pc.is_in(pc.utf8_lower(texts), pa.array(_MISSING)))


def _other(mark: str) -> str:
    return "," if mark == "." else "."
