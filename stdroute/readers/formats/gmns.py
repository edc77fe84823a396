"""GMNS, the General Modeling Network Specification, as its own examples and as converters write it."""

import re
from contextlib import suppress
from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.link_columns import LINK_ROLES, NODE_ROLES, read_curves, roads_of
from stdroute.readers.roads.movements import read_movements
from stdroute.readers.roads.road_file import Roads
from stdroute.readers.roads.time_of_day import RULE_ROLES, TIME_SET_ROLES, Rules, rules_in_force
from stdroute.readers.roads.uses import GROUP_ROLES, read_groups
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.units import unit_name

_ROLES = {
    "node": NODE_ROLES,
    "config": ("long_length", "short_length", "speed"),
    "link_tod": RULE_ROLES,
    "time_set_definitions": TIME_SET_ROLES,
    "use_group": GROUP_ROLES,
}


def recognise(file: Candidate) -> bool:
    table = file.table
    timed = any(map(table.has, ("free_speed", "speed_ab", "time_ab", "vdf_period")))
    return (table.has("from", "to") and timed) or (file.path.name.lower() == "link.csv" and not table.has("period"))


def companions(file: Candidate) -> dict[str, Path]:
    name = file.path.name.lower()
    node = file.beside("node.csv", re.sub("link|edge", "node", name))
    found = {"node": node, "config": file.beside("config.csv"), "movement": file.beside("movement.csv")}
    # A companion is part of a stored network's identity, so these count only where they can change it.
    if isinstance(file.options, RoadOptions) and (file.options.window or file.options.weekdays):
        found |= {role: file.beside(f"{role}.csv") for role in ("link_tod", "time_set_definitions")}
    if groups := file.beside("use_group.csv"):
        with suppress(InputError):  # the uses that it would have explained get a warning
            found["use_group"] = groups if read_groups(Table(groups, GROUP_ROLES, file.options)) else None
    return {role: path for role, path in found.items() if path}


def read(path: Path, options: RoadOptions) -> Roads:
    files, table = companions(Candidate(path, options)), Table(path, LINK_ROLES, options)
    tables = {role: Table(files[role], roles, options) for role, roles in _ROLES.items() if role in files}

    def rules(links: set[str]) -> Rules:
        if "link_tod" not in tables:
            return Rules()
        return rules_in_force(tables["link_tod"], tables.get("time_set_definitions"), links, options)

    groups = read_groups(tables["use_group"]) if "use_group" in tables else None
    roads = roads_of(table, options, tables.get("node"), _units(tables.get("config"), options), rules, groups)
    for role, companion in tables.items():
        if role != "node":
            roads.quality.include(companion.quality)
    if "movement" in files:
        roads.turns = read_movements(files["movement"], roads, options, groups or {})
    return roads


def _units(config: Table | None, options: RoadOptions) -> dict[str, str]:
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
                raise InputError(f"{config.path}: {error}") from None
    return found


FORMAT = Format(recognise, read, RoadOptions, companions, read_curves, name="GMNS")
