"""Telling from the files themselves what kind of network they hold."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from stdroute.errors import InputError, ParameterError, in_file, suggest
from stdroute.model.network import Network
from stdroute.readers.account import tell, with_parts
from stdroute.readers.formats import data_files, format_of, kinds_read, osmnx, require_known_kind, tidy, tntp
from stdroute.readers.formats import imported as stored
from stdroute.readers.formats.base import Candidate
from stdroute.readers.options import ReadingOptions, RoadOptions, TableOptions
from stdroute.readers.quality import Imported
from stdroute.readers.recipes import FileRecipe, NetworkFile, Readings, RoadNetwork, describes_export, locate
from stdroute.readers.roads.time_of_day import note_no_rules
from stdroute.readers.tabular.timestamps import Timestamps

Model = TypeVar("Model", bound=BaseModel)


def import_files(names: Sequence[Any], flags: Mapping[str, Any]) -> Imported:
    options = dict(flags)
    rng = np.random.Generator(np.random.SFC64(options.pop("seed", 0)))
    if len(names) == 1 and osmnx.is_graph(names[0]):
        roads = validated(RoadNetwork, options | {"file": ""})
        streets = osmnx.read_graph(names[0], roads)
        note_no_rules(streets.path, streets.quality, roads)
        return roads.over(streets)(rng)
    paths = [path for name in names for path in locate(Path(), str(name))]
    table_options = validated(TableOptions, {key: options[key] for key in TableOptions.model_fields if key in options})
    kind, files = _recognise(paths, options.pop("link_table", None), table_options)
    with in_file(paths[0]):
        recipe = validated(kind, options | files)
    return recipe.read(Path())(rng)


def read_network(*files: Any, **options: Any) -> Network:
    """Read what ``stdroute import`` reads or writes, or a NetworkX graph from OSMnx.

    The command's warnings become Python's, and the rest of its account goes to the ``stdroute`` logger at level INFO.

    Parameters
    ----------
    *files
        Readings with their table of links, a road network, or a stored network. Formats are recognised.
    **options
        The command's flags, with ``_`` for ``-``.

    Returns
    -------
    Network

    Examples
    --------
    In a checkout, which has a sample:

    >>> town = stdroute.read_network("config/sample/readings.csv.gz", "config/sample/links.csv", weekdays="mon-fri")
    >>> town.days, "Centre" in town.node_ids
    (30, True)
    """
    if not files:
        raise InputError("read_network was given no file. Give at least one.")
    imported = import_files(files, options)
    tell(with_parts(imported).lines())
    return imported.network


def _recognise(
    paths: list[Path], link_table: object, options: TableOptions
) -> tuple[type[FileRecipe], dict[str, str | list[str]]]:
    if link_table:
        return Readings, {"files": list(map(str, paths)), "link_table": str(link_table)}
    if any(stored.FORMAT.recognise(Candidate(path, options)) for path in paths):
        if len(paths) > 1:
            raise InputError(f"{paths[0]} and {paths[1]} are given, and one is a whole network. Import it alone.")
        return NetworkFile, {"file": str(paths[0])}
    found = dict.fromkeys(file for path in paths for file in (data_files(path, options) if path.is_dir() else [path]))
    # A network's other files may be named too; they are found beside it anyway.
    files = [Candidate(path, options) for path in found if not (tntp.is_companion(path) or describes_export(path))]
    # A folder may hold anything else too, which the account names.
    if len(files) > 1:
        files = [file for file in files if file.path in paths or _may_be_read(file)] or files
    if not files:
        raise InputError(
            f"{paths[0]} holds no network, to judge by names. Give the file of links itself. {kinds_read()}"
        )
    kinds = [found_format.options if (found_format := format_of(file)) else None for file in files]
    readings = [file for file, kind in zip(files, kinds, strict=True) if kind is ReadingOptions]
    roads = [file.path for file, kind in zip(files, kinds, strict=True) if kind is RoadOptions]
    if roads and not readings:
        # A failed simulation leaves an empty file, and drawn days must not stand in for it.
        if empty := [path for path in paths if path.suffix.lower() == ".xml" and not path.stat().st_size]:
            raise InputError(f"{empty[0]} is empty. Write it again, or leave it out.")
        if len(roads) > 1:
            raise InputError(f"{roads[0]} and {roads[1]} are two networks. Import them one at a time.")
        return RoadNetwork, {"file": str(roads[0])}
    if len(files) == 1 and not readings:
        if not kinds[0]:
            require_known_kind(files[0], tidy.REQUIRED)
        return NetworkFile, {"file": str(files[0].path)}
    others = [file for file in files if file not in readings]
    links = [file.path for file in others] or [*filter(None, [files[0].beside("tmc_identification.csv")])]
    if len(links) != 1:
        for table in (file.table for file in others):
            if not (table.has("from", "to") or table.has("from_x")):
                table.require("link", *Timestamps.roles(table), "travel_time")
        raise InputError(
            f"{paths[0]}: readings need one table of links with their end nodes. Give it with --link-table."
        )
    return Readings, {"files": [str(file.path) for file in readings], "link_table": str(links[0])}


def _may_be_read(file: Candidate) -> bool:
    """A table that has some of the columns of links or readings stays in, so that its fault is reported."""
    try:
        keys = ("link",), ("from", "to"), ("from_x",), ("timestamp",), ("travel_time",)
        return bool(format_of(file)) or any(file.table.has(*roles) for roles in keys)
    except InputError:  # a damaged file of readings must not be passed over
        return not {".csv", ".parquet", ".xlsx", ".jsonl", ".ndjson"}.isdisjoint(map(str.lower, file.path.suffixes))


def validated(model: type[Model], values: Mapping[str, object]) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        error = failure.errors()[0]
    if isinstance(cause := error.get("ctx", {}).get("error"), ParameterError):
        raise InputError(f"--{cause.name.replace('_', '-')} {cause.problem}")
    key = str(error["loc"][0])
    flag = "--" + ("column" if key == "columns" else key.replace("_", "-"))
    if error["type"] == "extra_forbidden":
        raise InputError(f"{flag} does not apply to this kind of file. {suggest(key, model.model_fields)}")
    advice = str(error.get("ctx", {}).get("error") or error["msg"].replace("Input should", "It should"))
    raise InputError(f"{flag} is {error['input']}. {advice if advice.endswith(('.', '?')) else advice + '.'}")
