"""GMNS, the General Modeling Network Specification, as its own examples and as converters write it."""

import re
from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.link_columns import LINK_ROLES, NODE_ROLES, read_curves, roads_of
from stdroute.readers.roads.road_file import Roads
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.units import unit_name


def recognise(file: Candidate) -> bool:
    table = file.table
    return table.has("from", "to", "free_speed") or (file.path.name.lower() == "link.csv" and not table.has("period"))


def companions(file: Candidate) -> dict[str, Path]:
    name = file.path.name.lower()
    node = file.beside("node.csv", re.sub("link|edge", "node", name))
    found = {"node": node, "config": file.beside("config.csv")}
    return {role: path for role, path in found.items() if path}


def read(path: Path, options: RoadOptions) -> Roads:
    files, table = companions(Candidate(path, options)), Table(path, LINK_ROLES, options)
    nodes = Table(files["node"], NODE_ROLES, options) if "node" in files else None
    return roads_of(table, options, nodes, _read_config(files.get("config"), options))


def _read_config(path: Path | None, options: RoadOptions) -> dict[str, str]:
    config = Table(path, ("long_length", "short_length", "speed"), options) if path else None
    if config is None or not config.columns:
        return {}
    named = {role: cells[0].as_py() for role, cells in config.whole(*config.columns).items()}
    overruled = {"speed": options.speed_unit, "long_length": options.length_unit, "short_length": options.length_unit}
    found = {}
    for role, unit in named.items():
        try:
            if unit and not overruled[role]:
                found[role] = unit_name("speed" if role == "speed" else "length", unit)
        except InputError as error:
            if role != "short_length":
                raise InputError(f"{path}: {error}") from None
    return found


FORMAT = Format(recognise, read, RoadOptions, companions, read_curves)
