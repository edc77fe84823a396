"""Parsing GraphML. NetworkX's own reader would expand entities, and hold the whole document in memory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stdroute.readers.roads.road_file import require_few_links
from stdroute.readers.tabular.xml_file import Tag, required, tag_error, tags

Attributes = Mapping[str, Any]
Edge = tuple[str, str, bool, Attributes]  # tail, head, and whether it is directed
_REQUIRED = {"key": ["id"], "node": ["id"], "edge": ["source", "target"], "data": ["key"]}


class GraphML:
    """The `wanted` attributes of nodes and edges, as text. Nothing is evaluated, expanded or fetched."""

    def __init__(self, path: Path, wanted: set[str]) -> None:
        self.path, self.directed, self._wanted = path, True, wanted
        self.nodes: dict[str, dict[str, str]] = {}
        self.edges: list[Edge] = []
        self.names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._owners: list[dict[str, str]] = []
        self._declared, self._graphs = "", 0
        for tag in tags(path, closing=True):
            if tag.text is None:
                self._start(tag)
            else:
                self._end(tag, tag.text)

    def _start(self, tag: Tag) -> None:
        attributes = tag.attributes
        for name in _REQUIRED.get(tag.name, ()):
            required(self.path, tag, name)
        if tag.name == "key":
            self.names[attributes["id"]] = self._declared = attributes.get("attr.name", attributes["id"])
            self._owners.append(self._defaults.get(attributes.get("for", ""), {}))
        elif tag.name == "graph":
            self.directed, self._graphs = attributes.get("edgedefault") != "undirected", self._graphs + 1
            if self._graphs > 1:
                raise tag_error(self.path, tag, "a second graph begins. Save each in a file of its own.")
        elif tag.name == "node":
            self._owners.append(self.nodes.setdefault(attributes["id"], dict(self._defaults["node"])))
        elif tag.name == "edge":
            self._owners.append(values := dict(self._defaults["edge"]))
            directed = attributes.get("directed", "true" if self.directed else "false") == "true"
            self.edges.append((attributes["source"], attributes["target"], directed, values))
        require_few_links(self.path, max(len(self.edges), len(self.nodes) // 2, len(self.names)))

    def _end(self, tag: Tag, text: str) -> None:
        if tag.name in ("key", "node", "edge"):
            self._owners.pop()
        elif tag.name in ("data", "default") and self._owners:
            name = self.names.get(tag.attributes["key"], "") if tag.name == "data" else self._declared
            if name in self._wanted:
                self._owners[-1][name] = text
