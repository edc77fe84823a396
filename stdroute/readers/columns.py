"""The roles that a column can play, and the names by which each is recognised."""

import re
from functools import cache

from stdroute.errors import InputError

# For each role, its usual names, best first. Case, spaces and punctuation are ignored.
_NAMES = {
    "link": "link linkid tmccode tmc reportid segmentid segment xdid xd edgeid edge sectionid id",
    "from": "from fromnode fromnodeid tail initnode anode startnode source point1name upstreamnode origin u a",
    "to": "to tonode tonodeid head termnode bnode endnode target point2name downstreamnode destination v b",
    "timestamp": "timestamp measurementtstamp datetime tstamp starttime intervalstart observedat ts",
    "date": "date day",
    "time": "time timeofday",
    "travel_time": "traveltime avgmeasuredtime journeytime avgtraveltime meantraveltime duration tt",
    "speed": "speed avgspeed averagespeed meanspeed velocity",
    "length": "length distance linklength miles",
    "free_flow": "freeflowtime freeflow fftt duration",
    "from_x": "fromx fromlon fromlongitude startlongitude startlon point1lng",
    "from_y": "fromy fromlat fromlatitude startlatitude startlat point1lat",
    "to_x": "tox tolon tolongitude endlongitude endlon point2lng",
    "to_y": "toy tolat tolatitude endlatitude endlat point2lat",
    "period": "period",
    "day": "day",
    "probability": "probability prob",
    "weight": "weight trips demand flow volume",
    # GMNS
    "node": "nodeid node",
    "x": "xcoord x",
    "y": "ycoord y",
    "node_type": "nodetype",
    "directed": "directed",
    "free_speed": "freespeed",
    "allowed_uses": "alloweduses",
    "long_length": "longlength",
    "short_length": "shortlength",
}
ROLES = {role: names.split() for role, names in _NAMES.items()}

_SECONDS = {
    "s sec secs second seconds": 1,
    "ms milliseconds": 1e-3,
    "min mins minute minutes": 60,
    "h hr hour hours": 3600,
}
_METRES = {
    "m meter meters metre metres": 1,
    "km kilometer kilometers kilometre kilometres": 1000,
    "mi mile miles": 1609.344,
    "ft foot feet": 0.3048,
}
_METRES_A_SECOND = {"kmh kph kmph": 1 / 3.6, "mph": 0.44704, "ms mps": 1}
UNITS = {
    quantity: {word: size for words, size in table.items() for word in words.split()}
    for quantity, table in (("time", _SECONDS), ("length", _METRES), ("speed", _METRES_A_SECOND))
}
QUANTITIES = {"travel_time": "time", "free_flow": "time", "length": "length", "speed": "speed"}
_EXAMPLES = {"time": "s, min or h", "length": "m, km, mi or ft", "speed": "km/h, mph or m/s"}


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def unit_in_name(role: str, name: str) -> str | None:
    """The unit in a name such as `travel_time_seconds`, `DISTANCE_IN_METERS` or `Speed (km/h)`."""
    units, text = UNITS.get(QUANTITIES.get(role, ""), {}), plain(name)
    words = [plain(word) for word in re.split(r"[\s_(\[]+", name.strip())]
    rests = [text.removeprefix(stem).removeprefix("in") for stem in ROLES[role] if text.startswith(stem)]
    return next((word for word in (*rests, words[-1]) if word in units), None)


@cache
def _ranks(role: str) -> dict[str, int]:
    """Every spelling of a role, with or without a unit, and how well it fits."""
    units = UNITS.get(QUANTITIES.get(role, ""), {})
    endings = ["", *units, *(f"in{unit}" for unit in units)]
    return {stem + ending: rank for rank, stem in reversed(list(enumerate(ROLES[role]))) for ending in endings}


def find_column(role: str, names: list[str]) -> int | None:
    """The place of the best of these `plain` names."""
    ranks = _ranks(role)
    return min((at for at, name in enumerate(names) if name in ranks), key=lambda at: ranks[names[at]], default=None)


def unit_size(quantity: str, unit: str) -> float:
    """A unit in seconds, metres or metres a second."""
    if plain(unit) not in UNITS[quantity]:
        raise InputError(f"{unit} is no unit of {quantity}. Use {_EXAMPLES[quantity]}.")
    return UNITS[quantity][plain(unit)]
