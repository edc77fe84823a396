"""Telling from the files themselves what kind of network they hold."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from stdroute.errors import InputError, suggest
from stdroute.model.network import Network
from stdroute.readers import tidy
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import Imported
from stdroute.readers.recipes import FileRecipe, NetworkFile, Readings, RoadNetwork, locate
from stdroute.readers.roads import is_tntp
from stdroute.readers.table import Table, open_any
from stdroute.readers.timestamps import Clock
from stdroute.store.network_file import is_network_file


def import_files(names: Sequence[str | Path], options: dict[str, Any]) -> Imported:
    options = dict(options)
    seed = options.pop("seed", 0)
    paths = [path for name in names for path in locate(Path(), str(name))]
    table_options = validated(TableOptions, {key: options[key] for key in TableOptions.model_fields if key in options})
    kind, files = _recognise(paths, options.pop("link_table", None), table_options)
    recipe: FileRecipe = validated(kind, options | files)
    return recipe.read(Path())(np.random.Generator(np.random.SFC64(seed)))


def read_network(*files: str | Path, **options: Any) -> Network:
    """Read what `stdroute import` reads or writes. `options` are its flags, with `_` for `-`."""
    if not files:
        raise InputError("read_network was given no file. Give at least one.")
    return import_files(files, options).network


def _recognise(paths: list[Path], link_table: Any, options: TableOptions) -> tuple[type[FileRecipe], dict[str, Any]]:
    if link_table:
        return Readings, {"files": list(map(str, paths)), "link_table": str(link_table)}
    if len(paths) == 1 and is_network_file(paths[0]):
        return NetworkFile, {"file": str(paths[0])}
    roads = [path for path in paths if path.is_dir() or is_tntp(path)]
    tables = [open_any(path, options) for path in paths if path not in roads]
    roads += [
        table.path for table in tables if table.has("from", "to", "free_speed") and not any(map(_is_readings, tables))
    ]
    if roads:
        # A network's other files may be named too; they are found beside it anyway.
        main = [path for path in roads if not any(word in path.name.lower() for word in ("_node", "_trips", "_flow"))]
        if len(main or roads) > 1:
            raise InputError(f"{roads[0]} and {roads[1]} are two networks. Import them one at a time.")
        return RoadNetwork, {"file": str((main or roads)[0])}
    readings = [table for table in tables if _is_readings(table)]
    if len(tables) == 1 and (not readings or tables[0].has(*tidy.REQUIRED)):
        return NetworkFile, {"file": str(paths[0])}
    others = [table.path for table in tables if table not in readings]
    if not others:
        others = [file for file in paths[0].parent.iterdir() if file.name.lower() == "tmc_identification.csv"]
    if len(others) != 1:
        for table in tables:
            if table not in readings and not (table.has("from", "to") or table.has("from_x")):
                table.require("link", *Clock.roles(table), "travel_time")
        raise InputError(
            f"{paths[0]}: readings need one table of links with their end nodes. Give it with --link-table."
        )
    return Readings, {"files": [str(table.path) for table in readings], "link_table": str(others[0])}


def _is_readings(table: Table) -> bool:
    timed = table.has(*Clock.roles(table)) and not table.has("period", "day")
    return timed and table.has("link") and (table.has("travel_time") or table.has("speed"))


def validated(model: Any, values: dict[str, Any]) -> Any:
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = str(error["loc"][0])
    flag = "--" + ("column" if key == "columns" else key.replace("_", "-"))
    if error["type"] == "extra_forbidden":
        raise InputError(f"{flag} does not apply to this kind of file. {suggest(key, model.model_fields)}")
    advice = str(error.get("ctx", {}).get("error") or error["msg"].replace("Input should", "It should"))
    raise InputError(f"{flag} is {error['input']}. {advice if advice.endswith(('.', '?')) else advice + '.'}")
