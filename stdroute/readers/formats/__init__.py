"""The formats that can be read. Each is one module here, and one line below."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from stdroute.errors import InputError, some_of
from stdroute.readers.account import note_neighbours
from stdroute.readers.formats import (
    aequilibrae,
    geojson,
    geopackage,
    gmns,
    long,
    matsim,
    osmnx,
    shapefiles,
    sumo,
    sumo_edge_data,
    tidy,
    time_columns,
    tntp,
    wide,
)
from stdroute.readers.formats import imported as stored
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions, TableOptions
from stdroute.readers.roads.link_columns import TableRoads
from stdroute.readers.roads.road_file import Roads
from stdroute.readers.roads.time_of_day import note_no_rules
from stdroute.readers.roads.unapplied import file_doubt

#: The first to recognise a file reads it. Those that are not tables come first.
FORMATS = (
    stored.FORMAT,
    aequilibrae.FORMAT,
    geopackage.FORMAT,
    shapefiles.FORMAT,
    geojson.FORMAT,
    tntp.FORMAT,
    osmnx.FORMAT,
    sumo.FORMAT,
    sumo_edge_data.FORMAT,
    matsim.FORMAT,
    tidy.FORMAT,
    long.FORMAT,
    time_columns.FORMAT,
    wide.FORMAT,
    gmns.FORMAT,
)
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet", ".jsonl", ".ndjson", ".tntp", ".graphml", ".xml"}
_LAYER_ENDINGS = (".geojson", ".geojson.gz", ".gpkg", ".shp")


def format_of(file: Candidate, options: type[TableOptions] | None = None) -> Format | None:
    """Among all formats, or those that take these options."""
    return next((kind for kind in FORMATS if options in (None, kind.options) and kind.recognise(file)), None)


def data_files(folder: Path, options: TableOptions) -> list[Path]:
    """Those that could be read. A `link.csv` stands for its whole folder."""
    files = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file()
        and not path.name.lower().startswith((".", "~", "readme", "licen"))
        and _DATA_SUFFIXES & set(map(str.lower, path.suffixes))
        and path.suffix.lower() != ".zip"
    ]
    if link_tables := [path for path in files if path.name.lower() == "link.csv"]:
        return link_tables
    # Beside another network or readings, a layer is their map.
    layers = _layers(folder)
    return layers if layers and not any(_is_read(Candidate(path, options)) for path in files) else files


def _layers(folder: Path) -> list[Path]:
    """An AequilibraE project stands for its folder, and a layer that is named for links stands for all layers."""
    files = {path: path.name.lower() for path in sorted(folder.iterdir()) if path.is_file() and path.name[0] != "."}
    layers = [path for path, name in files.items() if name.endswith(_LAYER_ENDINGS)]
    projects = [path for path, name in files.items() if name == aequilibrae.FILE_NAME]
    return projects or [path for path in layers if "link" in files[path] or "edge" in files[path]] or layers


def road_file(path: Path, options: TableOptions) -> tuple[Candidate, Format]:
    """The file itself, or the one road network in a folder."""
    if path.is_dir():
        # Tables of nodes, trips, flows and tolls may stand beside it.
        files = (Candidate(file, options) for file in data_files(path, options) if not tntp.is_companion(file))
        found = [file.path for file in files if file.path.name.lower() == "link.csv" or _is_read(file, RoadOptions)]
        if not found:
            raise InputError(f"{path} holds no road network. {kinds_read(RoadOptions)}")
        if len(found) > 1:
            raise InputError(f"{path} holds several networks: {some_of([file.name for file in found])}. Name one.")
        path = found[0]
    file = Candidate(path, options)
    if not (kind := format_of(file, RoadOptions)):
        require_known_kind(file, ("from", "to"), RoadOptions)
    return file, kind or gmns.FORMAT


def _is_read(file: Candidate, options: type[TableOptions] | None = None) -> bool:
    try:
        return bool(format_of(file, options))
    except InputError:  # the account names it as not used
        return False


def kinds_read(options: type[TableOptions] | None = None) -> str:
    names = dict.fromkeys(kind.name for kind in FORMATS if kind.name and options in (None, kind.options))
    return f"The kinds that are read: {'; '.join(names)}."


def require_known_kind(file: Candidate, roles: Sequence[str], options: type[TableOptions] | None = None) -> None:
    """For a file that no format recognises. It may yet be a table with these `roles`."""
    try:
        file.table.require(*roles)
    except InputError as error:
        if not file.table.header:
            raise
        is_table = len(file.table.header) > 1 and all(
            name.isprintable() and "<" not in name for name in file.table.header
        )
        cause = error if is_table else f"{file.path} is not a kind of file that is read."
        raise InputError(f"{cause} {kinds_read(options)}") from None


def read_roads(path: Path, kind: Format, options: RoadOptions) -> Roads:
    """With an account of the files beside it."""
    for name in ("layer", "snap_metres"):
        if getattr(options, name) is not None and name not in kind.takes:
            raise InputError(f"{path}: --{name.replace('_', '-')} does not apply to {kind.name}. Leave it out.")
    roads: Roads = kind.read(path, options)
    companions = kind.companions(Candidate(path, options))
    doubt = file_doubt if isinstance(roads, TableRoads) else partial(tntp.file_doubt, path)
    note_neighbours(roads.quality, [path, *companions.values()], doubt)
    if "link_tod" not in companions:
        note_no_rules(roads.path, roads.quality, options)
    return roads
