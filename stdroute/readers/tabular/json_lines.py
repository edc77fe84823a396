"""JSON Lines: one object on each line, whose keys are the columns."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stdroute.errors import InputError
from stdroute.readers.quality import Quality
from stdroute.readers.tabular.text import LONGEST_LINE, detect_encoding, lines_of, open_bytes, with_stray_bytes

_PADDING = " \t\r\n\u00a0\x1a"


def is_json_lines(path: Path) -> bool:
    """One document that runs over several lines is not."""
    with open_bytes(path) as file:
        content = file.read(256)
        content += file.read(LONGEST_LINE) if b"{" in content else b""
    start = content.decode(detect_encoding(path, None) or "utf-8", "replace").lstrip("\ufeff" + _PADDING)
    first = re.split(r"[\r\n]", start, maxsplit=1)[0].rstrip(_PADDING)
    named = not {".jsonl", ".ndjson"}.isdisjoint(map(str.lower, path.suffixes))
    return named or (bool(re.match(r'\{\s*"', first)) and first.endswith("}"))


def _flat(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The key id of an inner object segment becomes segment.id."""
    flat: dict[str, Any] = {}
    for key, value in pairs:
        for name, cell in (
            [(f"{key}.{inner}", value[inner]) for inner in value] if type(value) is dict else [(key, value)]
        ):
            if name in flat:
                raise ValueError(f"the key {name[:40]!a} stands twice")
            flat[name] = cell
    return flat


# Numbers stay as they were written, so that ids keep their digits.
_DECODER = json.JSONDecoder(object_pairs_hook=_flat, parse_int=str, parse_float=str, parse_constant=str)


def cell_of(value: object) -> str:
    return value if type(value) is str else "" if value is None else json.dumps(value)


def records(path: Path, encoding: str | None, quality: Quality) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's number and its object."""
    note = f"{path.name} is not clean UTF-8, and was read as cp1252; --encoding sets another."
    for number, line in enumerate(lines_of(path, encoding), start=1):
        if not (line := line.strip(_PADDING)):
            continue
        text = line if line.isascii() else with_stray_bytes(line.encode("utf-8", "surrogateescape"))
        if text != line and note not in quality.notes:
            quality.notes.append(note)
        try:
            record = _DECODER.decode(text)
            if not isinstance(record, dict):
                raise ValueError("it holds no object")
            if "\\u" in text:
                json.dumps(record, ensure_ascii=False).encode()  # half of a surrogate pair is no text
        except (ValueError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else str(error)[:80]
            raise InputError(
                f"{path}, line {number} is not JSON Lines ({cause}). Give one whole object on each line."
            ) from None
        yield number, record
