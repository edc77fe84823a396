"""Layers in GeoJSON. Features are parsed one at a time, and a `crs` that links to a file is not followed."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.layer import Layer
from stdroute.readers.roads.layer_roads import LAYER_OPTIONS, layer_roads, node_file
from stdroute.readers.roads.link_columns import TableRoads, read_curves
from stdroute.readers.roads.projection import DEGREES
from stdroute.readers.tabular.text import detect_encoding, open_bytes

MOST_CHARACTERS, LONGEST_FEATURE = 2 * 10**9, 2**22
_SPACE = re.compile(r"\s*")


def recognise(file: Candidate) -> bool:
    if ".geojson" in map(str.lower, file.path.suffixes):
        return True
    with open_bytes(file.path) as content:
        start = content.read(4096).replace(b"\0", b"")
    return bool(re.match(rb'(?s)[^\w{]*\{.*(?:"FeatureCollection"|"features"\s*:\s*\[)', start))


def companions(file: Candidate) -> dict[str, Path]:
    return {"node": nodes} if (nodes := node_file(file.path)) else {}


def read(path: Path, options: RoadOptions) -> TableRoads:
    nodes = node_file(path)
    return layer_roads(_layer(path, options), _layer(nodes, options) if nodes else None, options)


def _layer(path: Path, options: RoadOptions) -> Layer:
    layer, encoding, others = Layer(path), detect_encoding(path, options.encoding), dict[str, None]()
    with open_bytes(path) as file:
        text = io.TextIOWrapper(file, encoding or "utf-8", "strict" if encoding else "surrogateescape", newline="")
        for key, value in _Document(path, text).members():
            if key == "features":
                _add(layer, value)
            elif key == "crs" and value is not None:
                layer.system = _system(path, value)
            elif key != "type" and len(others) < 1000:
                others[key[:100]] = None
    layer.quality.unused(path, others, "members")
    return layer


def _system(path: Path, crs: Any) -> str:
    """GeoJSON before 2016 could name another system than longitude and latitude, and GIS programs still do."""
    properties = crs.get("properties") if isinstance(crs, dict) else None
    name = str(properties.get("name", f"EPSG:{properties.get('code')}")) if isinstance(properties, dict) else ""
    if name.endswith("CRS84"):
        return DEGREES
    if code := re.search(r"(?i)(EPSG|ESRI)[:/](?:[\d.]{0,9}[:/])?(\d{1,9})$", name):
        return f"{code[1].upper()}:{code[2]}"
    raise InputError(f"{path}: its crs names no EPSG code, and a link is not followed. Save the layer in EPSG:4326.")


def _add(layer: Layer, feature: Any) -> None:
    if not isinstance(feature, dict) or not isinstance(values := feature.get("properties") or {}, dict):
        raise layer.error("it is no GeoJSON feature. Export the layer again.")
    named = [("id", feature["id"])] if "id" in feature else []
    layer.add([*named, *values.items()], _parts(layer, feature["geometry"]) if feature.get("geometry") else [])


def _parts(layer: Layer, geometry: Any) -> list[Array]:
    try:
        kind, points = geometry["type"], geometry.get("coordinates")
        lines = {"Point": [[points]], "LineString": [points], "MultiLineString": points}.get(kind)
        if lines is not None:
            return [np.array([(x, y) for x, y, *_ in line], float).reshape(len(line), 2) for line in lines]
    except (TypeError, KeyError, ValueError, OverflowError):
        raise layer.error("its coordinates are not pairs of numbers. Export the layer again.") from None
    raise layer.error(f"it is a {str(kind)[:30]}. Give a layer of lines, one for each link.")


class _Document:
    """The outermost object's members. `json` would hold them all, at many times the size of the file."""

    def __init__(self, path: Path, file: IO[str]) -> None:
        self._path, self._file, self._decoder = path, file, json.JSONDecoder()
        self._text, self._at, self._lines, self._read = "", 0, 1, 0

    def members(self) -> Iterator[tuple[str, Any]]:
        """Each feature comes on its own, under the key `features`."""
        self._take("\ufeff")
        for _ in self._items("{", "}"):
            key = str(self._value())
            self._require(":")
            for _ in self._items("[", "]") if key == "features" else [None]:
                yield key, self._value()
        if self._next():
            raise self._error("text follows its end", self._at)

    def _items(self, opening: str, closing: str) -> Iterator[None]:
        self._require(opening)
        if not self._take(closing):
            yield
            while self._take(","):
                yield
            self._require(closing)

    def _next(self) -> str:
        """The next character that is no space, with a feature's worth of text behind it."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if len(self._text) - self._at >= LONGEST_FEATURE or not (more := self._file.read(LONGEST_FEATURE)):
                return self._text[self._at : self._at + 1]
            self._lines, self._read = self._lines + self._text.count("\n", 0, self._at), self._read + len(more)
            self._text, self._at = self._text[self._at :] + more, 0
            if self._read > MOST_CHARACTERS:
                raise InputError(f"{self._path} holds over {MOST_CHARACTERS / 1e9:g} GB. Use a smaller layer.")

    def _take(self, mark: str) -> bool:
        found = self._next() == mark
        self._at += found
        return found

    def _require(self, mark: str) -> None:
        if not self._take(mark):
            raise self._error(f"expecting {mark!r}", self._at)

    def _value(self) -> Any:
        self._next()
        try:
            value, self._at = self._decoder.raw_decode(self._text, self._at)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "a value is too deep or too long").lower().removesuffix(" at")
            if len(self._text) - self._at >= LONGEST_FEATURE:
                cause += f", or a feature of over {LONGEST_FEATURE:,} characters"
            raise self._error(cause, getattr(error, "pos", self._at)) from None
        return value

    def _error(self, cause: str, at: int) -> InputError:
        line = self._lines + self._text.count("\n", 0, at)
        return InputError(f"{self._path}, line {line}: it is not valid GeoJSON ({cause}). Export the layer again.")


FORMAT = Format(recognise, read, RoadOptions, companions, read_curves, name="GeoJSON", takes=LAYER_OPTIONS)
