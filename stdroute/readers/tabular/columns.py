"""The roles that a column can play, and the names by which each is recognised."""

import re
from functools import cache

from stdroute.readers.tabular.units import UNITS, plain

# What a two-way link may give for each way: ab is as listed, and ba the reverse.
_BY_WAY = {
    "speed": "speed freespeed",
    "time": "traveltime freeflowtime fftime time",
    "capacity": "capacity",
    "lanes": "lanes",
}
# For each role, its usual names, best first. Case, spaces and punctuation are ignored.
_NAMES = {
    "link": "link linkid tmccode tmc reportid segmentid segment xdid xd edgeid edge sectionid id",
    "from": "from fromnode fromnodeid tail initnode anode startnode source point1name upstreamnode origin u a",
    "to": "to tonode tonodeid head termnode bnode endnode target point2name downstreamnode destination v b",
    "timestamp": "timestamp measurementtstamp datetime tstamp starttime intervalstart observedat ts",
    "date": "date day",
    "time": "time timeofday timeinterval interval",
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
    # Equilibrium
    "capacity": "capacity capacityvph capacityvehh capacityvehhr capacityperhour cap capacityperlane lanecapacity",
    "b": "bprb b alpha bpralpha vdfalpha vdfalpha1",
    "power": "power bprpower beta bprbeta vdfbeta vdfbeta1",
    "toll": "toll",
    "lanes": "lanes numberoflanes numlanes",
    "volume": "volume volumevph volumevehh trips demand flow vehicles weight total",
    "from_zone": "ozoneid fromzoneid originzoneid ozone fromzone originzone origtaz",
    "to_zone": "dzoneid tozoneid destinationzoneid dzone tozone destinationzone desttaz",
    # GMNS
    "node": "nodeid node",
    "x": "xcoord x longitude lon",
    "y": "ycoord y latitude lat",
    "node_type": "nodetype",
    "zone": "zoneid zone tazid taz",
    "centroid": "iscentroid centroid",
    "directed": "directed",
    "facility_type": "facilitytype linktypename highway roadtype linktype",
    "geometry": "geometry wkt geom",
    "free_speed": "freespeed freeflowspeed speedlimit maxspeed",
    "allowed_uses": "alloweduses alloweduse",
    "inbound": "iblinkid",
    "outbound": "oblinkid",
    "penalty": "penalty turnpenalty",
    "long_length": "longlength",
    "short_length": "shortlength",
    "use_group": "usegroup",
    "uses": "uses",
    "time_day": "timeday",
    "time_set": "timedayid",
    "opens": "starttime",
    "closes": "endtime",
    **{day: day for day in ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")},
    # The tables of links of AequilibraE, DTALite, Path4GMNS and OpenStreetMap
    "direction": "direction dir",
    "dir_flag": "dirflag",
    "one_way": "oneway",
    "modes": "modes",
    "road_capacity": "linkcapacity totalcapacity",
    "vdf_period": "vdffftt1 vdffftt vdfcap1 vdfcap",
    **{
        f"{role}_{way}": " ".join(f"{stem}{way} {way}{stem}" for stem in stems.split())
        for role, stems in _BY_WAY.items()
        for way in ("ab", "ba")
    },
}
ROLES = {role: names.split() for role, names in _NAMES.items()}

QUANTITIES = {"travel_time": "time", "free_flow": "time", "length": "length", "speed": "speed", "free_speed": "speed"}
QUANTITIES |= {f"{quantity}_{way}": quantity for quantity in ("speed", "time") for way in ("ab", "ba")} | {
    "penalty": "time"
}
#: The roles that say which row it is. The others hold what was measured.
KEYS = ("link", "from", "to", "from_zone", "to_zone", "node", "timestamp", "date", "time", "day")
_SHAPEFILE_LETTERS = 10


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


@cache
def known_names() -> set[str]:
    return {name for role in ROLES for name in _ranks(role)}


def find_column(role: str, names: list[str]) -> int | None:
    """The place of the best of these `plain` names."""
    ranks = _ranks(role)
    return min((at for at, name in enumerate(names) if name in ranks), key=lambda at: ranks[names[at]], default=None)


def index_column(header: list[str]) -> int | None:
    """The place of an index as pandas saves it: first, or in Parquet last."""
    ends = (0, len(header) - 1) if len(header) > 1 else ()
    names = "", "unnamed0", "index", "indexlevel0"
    return next((at for at in ends if plain(header[at]) in names[bool(at) :]), None)


def find_near_column(role: str, header: list[str]) -> int | None:
    """The place of the one name that is the role's but for a slip of one letter, or for being cut by a shapefile."""
    found = [at for at, name in enumerate(header) if role in _near_roles(name)]
    return found[0] if len(found) == 1 else None


@cache
def _near_roles(name: str) -> list[str]:
    text = plain(name)
    if len(text) < 5 or not text.isalpha() or text in known_names():
        return []
    cut = len(name) == _SHAPEFILE_LETTERS
    return [
        role
        for role, stems in ROLES.items()
        if role not in ("time_ab", "time_ba")  # a cut travel_time says nothing of its way
        and (any(stem.startswith(text) for stem in _ranks(role) if cut) or any(_one_slip(text, stem) for stem in stems))
    ]


def _one_slip(text: str, stem: str) -> bool:
    """A letter lost or added, or two swapped. A changed letter makes another word too often: height, weight."""
    if len(stem) < 6 or text[0] != stem[0]:
        return False
    short, long = sorted((text, stem), key=len)
    swapped = (long[:at] + long[at + 1] + long[at] + long[at + 2 :] for at in range(len(long) - 1))
    return short in (*swapped, *(long[:at] + long[at + 1 :] for at in range(len(long))))
