"""XML as a stream of tags. No entity is expanded, nothing is fetched, and the document is never held whole."""

import codecs
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from stdroute.errors import InputError
from stdroute.readers.tabular.text import LONGEST_LINE, detect_encoding, open_bytes

MOST_BYTES = 2 * 10**9  # once unpacked
_BLOCK_BYTES, _SLICE_BYTES = 2**16, 2**11
_DEEPEST, _MOST_NAMES = 100, 10_000
#: A DOCTYPE that only names a DTD, as MATSim's does.
_NAMED_DTD = re.compile(rb"""<!DOCTYPE\s+[\w:.-]+(?:\s+(?:SYSTEM|PUBLIC)(?:\s+(?:"[^"]*"|'[^']*')){1,2})?\s*>""")
_BEFORE_ROOT = re.compile(r"(?s)(?:[\s\ufeff]|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+")


class Tag(NamedTuple):
    """Names are without their namespace."""

    name: str
    attributes: dict[str, str]
    parent: str
    line: int
    text: str | None = None  # None where the tag opens; where it closes, the text since the last tag


def root_tag(path: Path) -> str:
    """The name of the outermost tag, or nothing if the file does not begin as XML does."""
    with open_bytes(path) as file:
        start = file.read(_BLOCK_BYTES).decode(detect_encoding(path, None) or "utf-8", "replace")
    before = _BEFORE_ROOT.match(start)
    root = re.match(r"<(?:[\w.-]+:)?([\w.-]+)[\s/>]", start[before.end() if before else 0 :])
    return root[1] if root else ""


def tag_error(path: Path, tag: Tag, problem: str) -> InputError:
    return InputError(f"{path}, line {tag.line}: {problem}")


def required(path: Path, tag: Tag, name: str) -> str:
    if not (value := tag.attributes.get(name, "").strip()):
        raise tag_error(path, tag, f"<{tag.name}> has no {name}. Give it one.")
    return value


def number(path: Path, tag: Tag, name: str, default: float | None = None, least: float = 0) -> float:
    """An attribute from `least` to 1e12. Without a `default` it is required."""
    if default is not None and not tag.attributes.get(name):
        return default
    text = required(path, tag, name)
    try:
        if least <= (value := float(text)) <= 1e12:
            return value
    except ValueError:
        pass
    raise tag_error(path, tag, f"{name} is {text[:40]!r}. Give a number from {least:g} to 1e12, with . for decimals.")


def tags(path: Path, closing: bool = False, most_bytes: int | None = None) -> Iterator[Tag]:
    """Each tag as it opens, and with `closing` as it closes too. The file may be compressed."""
    encoding, most_bytes = detect_encoding(path, None), most_bytes or MOST_BYTES
    parser = _Parser(path, closing, "utf-8" if encoding else None)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    with open_bytes(path) as file:
        for count, block in enumerate(iter(lambda: file.read(_BLOCK_BYTES), b"")):
            if file.tell() > most_bytes:
                raise InputError(f"{path} holds over {most_bytes / 1e9:g} GB. Use a smaller file.")
            block = decoder.decode(block).encode() if decoder else block
            if not count:
                # Left in, it would make the parser drop an undeclared entity from a value without a word.
                block = _NAMED_DTD.sub(lambda found: b"\n" * found[0].count(b"\n"), block, count=1)
                block = re.sub(rb"^(\s+)(<\?xml[^>]*>)", rb"\2\1", block)  # XML allows nothing before this
            yield from parser.feed(block)
    yield from parser.parse(b"", last=True)


class _Parser:
    def __init__(self, path: Path, closing: bool, encoding: str | None) -> None:
        self._path, self._closing = path, closing
        self._found: list[Tag] = []
        self._open: list[Tag] = []
        self._names: dict[str, str] = {}
        self._text, self._fed = "", 0
        self._expat = parser = expat.ParserCreate(encoding, namespace_separator=" ", intern=self._names)
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        if closing:
            parser.CharacterDataHandler = self._characters

    def feed(self, block: bytes) -> Iterator[Tag]:
        """A few tags at a time: thousands at once would keep Python's garbage collector sweeping all that was read."""
        in_long_tag = self._fed - self._expat.CurrentByteIndex > _SLICE_BYTES  # which each slice would parse anew
        size = max(len(block), 1) if in_long_tag else _SLICE_BYTES
        for at in range(0, len(block), size):
            yield from self.parse(block[at : at + size])

    def parse(self, block: bytes, last: bool = False) -> list[Tag]:
        if self._fed - self._expat.CurrentByteIndex > 4 * LONGEST_LINE:
            raise self._error("a tag runs on for megabytes")
        self._found, self._fed = [], self._fed + len(block)
        try:
            self._expat.Parse(block, last)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise self._error(f"it is not valid XML ({str(error).partition(': line')[0]})") from None
        if len(self._names) > _MOST_NAMES:
            raise self._error(f"tags and attributes have over {_MOST_NAMES:,} different names")
        return self._found

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._expat.CurrentLineNumber}: {cause}. Save the file again.")

    def _refuse_doctype(self, *declared: object) -> None:
        raise self._error("it has a DOCTYPE whose entities could expand without limit or read other files")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) >= _DEEPEST:
            raise self._error(f"tags are nested over {_DEEPEST} deep")
        parent = self._open[-1].name if self._open else ""
        tag = Tag(name.rpartition(" ")[2], attributes, parent, self._expat.CurrentLineNumber)
        self._open.append(tag)
        self._found.append(tag)
        self._text = ""

    def _characters(self, text: str) -> None:
        self._text += text
        if len(self._text) > LONGEST_LINE:
            raise self._error(f"a text is over {LONGEST_LINE:,} characters")

    def _end(self, name: str) -> None:
        tag = self._open.pop()
        if self._closing:
            self._found.append(Tag(*tag[:4], self._text.strip()))
            self._text = ""


class Unread:
    """Collects the tags and attributes that a reader passes over. `read` has the attributes that it takes, by tag."""

    def __init__(self, read: Mapping[str, str]) -> None:
        self._read = {name: set(attributes.split()) for name, attributes in read.items()}
        self.names: dict[str, None] = {}

    def see(self, tag: Tag) -> None:
        if (read := self._read.get(tag.name)) is None:
            self.add(f"<{tag.name}>")
        elif not read.issuperset(tag.attributes):
            # A name with a space has a namespace, as the schema's address does.
            for name in tag.attributes:
                if name not in read and " " not in name:
                    self.add(f"{tag.name} {name}")
                read.add(name)

    def add(self, name: str) -> None:
        if len(self.names) < _MOST_NAMES:
            self.names[name[:100]] = None
