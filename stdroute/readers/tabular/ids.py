"""Ids as people type them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any
from unicodedata import normalize

from stdroute.errors import some_of
from stdroute.readers.quality import Quality


@lru_cache(maxsize=2**17)
def clean_id(name: str) -> str:
    # A spreadsheet or pandas writes 7 as 7.0 once a column has a gap.
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", normalize("NFC", name))


@lru_cache(maxsize=2**17)
def visible(name: str) -> str:
    """With one plain space for any white space, and without the characters that do not show."""
    return " ".join(re.sub("\x1b\\[[\\d;]*m|[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]", "", name).split())


def without_zeros(name: str) -> str:
    return re.sub(r"^0+(?=\d+$)", "", name)


def typed_ids(ids: Sequence[str]) -> list[Any]:
    """Numbers if every id reads back the same as one; 007 stays text."""
    numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in set(ids))
    return list(map(int, ids)) if numbers else list(ids)


def node_spellings(names: Iterable[str], quality: Quality) -> dict[str, str]:
    """One spelling for words that differ in capitals, width or a full stop. Codes that look alike stay apart."""
    uses, alike = Counter(names), defaultdict(list)
    for name in uses:
        alike[name if name.isdigit() and name[0] != "0" else _outline(name)].append(name)
    spelling: dict[str, str] = {}
    joined, apart = [], []
    for group in (sorted(group) for group in alike.values() if len(group) > 1):
        if len({_unadorned(name).casefold() for name in group}) == 1 and all(map(_is_words, group)):
            spelling |= dict.fromkeys(
                group, max(group, key=lambda name: (name == _unadorned(name), uses[name], name.istitle()))
            )
            joined.append(" and ".join(group))
        else:
            apart.append(" and ".join(group))
    if joined:
        quality.warn(f"Nodes {some_of(joined, 4)} are spelt alike, and were taken as one. Rename any that are two.")
    if apart:
        quality.warn(f"Nodes {some_of(apart, 4)} look alike, and were kept apart. Spell alike any that are one.")
    return spelling


def _unadorned(name: str) -> str:
    return normalize("NFKC", name).removesuffix(".")


def _outline(name: str) -> str:
    return without_zeros(re.sub(r"(?<=[^\W\d_])[ _.'-]+(?=[^\W\d_]|$)", "", _unadorned(name).casefold()))


def _is_words(name: str) -> bool:
    words = re.findall(r"[^\W_]+", name)
    return any(len(word) > 2 and word.isalpha() for word in words) and all(
        word.isdigit() or word.isupper() or word.islower() or word.istitle() for word in words
    )
