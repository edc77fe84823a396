"""Layers in shapefiles. PyShp is handed open files, since from a name it would unpack archives and fetch addresses."""

import codecs
import io
import re
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.layer import Layer
from stdroute.readers.roads.layer_roads import LAYER_OPTIONS, layer_roads, node_file
from stdroute.readers.roads.link_columns import TableRoads, read_curves
from stdroute.readers.tabular.text import detect_encoding, guess_code_page, open_bytes

MOST_BYTES, LARGEST_SHAPE = 10**9, 2**22  # of all shapes, and of one
_SIGNATURE = b"\0\0\x27\x0a"
_NONE, _POINTS, _LINES = 0, (1, 11, 21), (3, 13, 23)  # types of shape: plain, with heights, with measures


class _Shapes(io.BufferedReader):
    """PyShp reads as many bytes as a shape claims to have, and makes several times as many of them."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= LARGEST_SHAPE:
            raise ValueError(f"a shape is damaged, or has over {LARGEST_SHAPE:,} bytes")
        return super().read(size)


def recognise(file: Candidate) -> bool:
    with open_bytes(file.path) as content:
        return file.path.suffix.lower() == ".shp" or (content.read(4) == _SIGNATURE and file.path.suffix != ".shx")


def companions(file: Candidate) -> dict[str, Path]:
    found = _parts(file)
    if nodes := node_file(file.path):
        found |= {"node": nodes} | {
            f"node {role}": path for role, path in _parts(Candidate(nodes, file.options)).items()
        }
    return found


def _parts(file: Candidate) -> dict[str, Path]:
    found = {ending: file.beside(f"{file.path.stem.lower()}.{ending}") for ending in ("dbf", "shx", "prj", "cpg")}
    return {ending: path for ending, path in found.items() if path}


def read(path: Path, options: RoadOptions) -> TableRoads:
    nodes = node_file(path)
    return layer_roads(_layer(path, options), _layer(nodes, options) if nodes else None, options)


def _layer(path: Path, options: RoadOptions) -> Layer:
    import shapefile

    files = _parts(Candidate(path, options))
    if "dbf" not in files:
        raise InputError(f"{path} has no {path.stem}.dbf beside it, which holds its columns. Copy that too.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} holds over {MOST_BYTES / 1e9:g} GB. Use a smaller layer.")
    layer = Layer(path, _words(files.get("prj")))
    encoding = _encoding(files, options, layer)
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            opened: dict[str, Any] = {"shp": stack.enter_context(_Shapes(io.FileIO(path)))}
            opened |= {part: stack.enter_context(files[part].open("rb")) for part in ("dbf", "shx") if part in files}
            reader = shapefile.Reader(encoding=encoding, encodingErrors="backslashreplace", **opened)
            names = [field[0] for field in reader.fields[1:]]
            layer.require_room(len(reader), len(names))
            if len(set(names)) < len(names):
                raise InputError(f"{path} has two columns of one name. Rename one.")
            for shape, record in zip(reader.iterShapes(), reader.iterRecords(deleted_as_None=True), strict=True):
                if shape is None or shape.shapeType not in (_NONE, *_POINTS, *_LINES):
                    raise layer.error("it is no line. Give a layer of lines, one for each link.")
                if record is not None:
                    points = np.array([point[:2] for point in shape.points], float).reshape(-1, 2)
                    layer.add(zip(names, record, strict=True), np.split(points, list(shape.parts[1:])))
    except InputError:
        raise
    except Exception as error:  # the library raises every kind on a damaged file
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{path} cannot be read as a shapefile ({cause}). Export the layer again.") from None
    return layer


def _words(path: Path | None) -> str:
    if path is None:
        return ""
    with open_bytes(path) as file:
        return file.read(2**16).decode(detect_encoding(path, None) or "utf-8-sig", "replace").strip()


def _encoding(files: dict[str, Path], options: RoadOptions, layer: Layer) -> str:
    if options.encoding:
        return detect_encoding(files["dbf"], options.encoding) or ""
    named = re.sub(r"(?i)^(?:ansi |oem )?(?=\d{3,4}$)", "cp", _words(files.get("cpg")))
    with suppress(LookupError, ValueError):
        return codecs.lookup(re.sub("^8859-?", "iso8859-", named)).name
    with open_bytes(files["dbf"]) as file:
        start = file.read(2**18)
    encoding = guess_code_page(b" ".join(start[int.from_bytes(start[8:10], "little") :].split()))
    if encoding != "utf-8":
        layer.quality.notes.append(f"{files['dbf'].name} was read as {encoding}; --encoding sets another.")
    return encoding


FORMAT = Format(recognise, read, RoadOptions, companions, read_curves, name="shapefiles", takes=LAYER_OPTIONS)
