"""Parsing GraphML. NetworkX's own reader would expand entities, and hold the whole document in memory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

from stdroute.errors import InputError
from stdroute.readers.roads.road_file import require_few_links
from stdroute.readers.tabular.text import LONGEST_LINE, open_bytes

MOST_BYTES = 2 * 10**9
Attributes = Mapping[str, Any]
Edge = tuple[str, str, bool, Attributes]  # tail, head, and whether it is directed
_REQUIRED = {"key": ["id"], "node": ["id"], "edge": ["source", "target"], "data": ["key"]}


class GraphML:
    """The `wanted` attributes of nodes and edges, as text. Nothing is evaluated, expanded or fetched."""

    def __init__(self, path: Path, wanted: set[str]) -> None:
        self.path, self.directed, self._wanted = path, True, wanted
        self.nodes: dict[str, dict[str, str]] = {}
        self.edges: list[Edge] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._owners: list[dict[str, str]] = []
        self._key = self._text = self._declared = ""
        self._depth = self._graphs = 0
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        try:
            with open_bytes(path) as file:
                for block in iter(lambda: file.read(2**20), b""):
                    if file.tell() > MOST_BYTES:
                        raise InputError(f"{path} holds over 2 GB. Use a smaller network.")
                    if file.tell() - parser.CurrentByteIndex > 16 * LONGEST_LINE:
                        raise self._error("a tag runs on for megabytes")
                    parser.Parse(block, False)
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise self._error(f"it is not valid XML ({str(error).partition(': line')[0]})") from None

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._parser.CurrentLineNumber}: {cause}. Save the graph again.")

    def _refuse_doctype(self, *declared: object) -> None:
        raise self._error("it has a DOCTYPE, whose entities could expand without limit or read other files")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self._depth = tag.rpartition(" ")[2], self._depth + 1
        if self._depth > 100:
            raise self._error("tags are nested over 100 deep")
        if lacking := [name for name in _REQUIRED.get(tag, ()) if not attributes.get(name)]:
            raise self._error(f"<{tag}> has no {lacking[0]}")
        if tag == "key":
            self._names[attributes["id"]] = self._declared = attributes.get("attr.name", attributes["id"])
            self._owners.append(self._defaults.get(attributes.get("for", ""), {}))
        elif tag == "graph":
            self.directed, self._graphs = attributes.get("edgedefault") != "undirected", self._graphs + 1
            if self._graphs > 1:
                raise self._error("a second graph begins, and only one can be read")
        elif tag == "node":
            self._owners.append(self.nodes.setdefault(attributes["id"], dict(self._defaults["node"])))
        elif tag == "edge":
            self._owners.append(tags := dict(self._defaults["edge"]))
            directed = attributes.get("directed", "true" if self.directed else "false") == "true"
            self.edges.append((attributes["source"], attributes["target"], directed, tags))
        elif tag in ("data", "default") and self._owners:
            name = self._names.get(attributes["key"], "") if tag == "data" else self._declared
            self._key, self._text = name if name in self._wanted else "", ""
        require_few_links(self.path, max(len(self.edges), len(self.nodes) // 2, len(self._names)))

    def _characters(self, text: str) -> None:
        if self._key:
            self._text += text
            if len(self._text) > LONGEST_LINE:
                raise self._error(f"{self._key} is over {LONGEST_LINE:,} characters")

    def _end(self, tag: str) -> None:
        tag, self._depth = tag.rpartition(" ")[2], self._depth - 1
        if tag in ("key", "node", "edge"):
            self._owners.pop()
        elif self._key and self._owners:
            self._owners[-1][self._key] = self._text.strip()
        self._key = ""
