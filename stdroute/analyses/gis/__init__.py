"""Results by zone and by link as GeoJSON, for the first cell of a study on the user's own network.

In a design they are averages over the points.
"""

import json
import math
from collections.abc import Iterable, Mapping

import numpy as np
from pydantic import Field

from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.model.folding import roads_of
from stdroute.model.network import Array
from stdroute.readers.recipes import FileRecipe
from stdroute.readers.roads.geometry import in_degrees
from stdroute.report.parts import Chapter, Section
from stdroute.statistics.tables import Record
from stdroute.store.files import write_whole
from stdroute.sweep.config.keys import Keys
from stdroute.sweep.study.analysis import Analysis, Results
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_columns, first_network, first_rows, table_rows


class GisKeys(Keys):
    crs: str | None = Field(
        default=None,
        pattern=r"^(EPSG|epsg):\d{4,6}$",
        description="The system of the nodes' coordinates, such as EPSG:26771, unless it is longitude and latitude.",
    )


class Layers(Analysis[None]):
    keys = GisKeys

    def applies(self, study: Study) -> bool:
        return isinstance(study.cells[0].recipe, FileRecipe)

    def tables(self, study: Study) -> dict[str, bool]:
        return {}

    def files(self, study: Study) -> dict[str, bool]:
        return {"links.geojson": True, "zones.geojson": counts_vehicles(study)}

    def write(self, results: Results[None]) -> None:
        study, topology = results.study, first_network(results.study).topology()
        places = dict(zip(map(str, topology["node"].tolist()), topology.get("xy", np.empty(0)).tolist(), strict=False))
        links = _leading_rows(study, "moved_flows") or _links(topology)
        if ranks := {row["link"]: row["rank"] for row in table_rows(study, "sensors", cell=0)}:
            links = [row | {"sensor_rank": ranks.get(row["link"])} for row in links]
        lines = ([places[row["from"]], places[row["to"]]] if places else None for row in links)
        _write_layer(study, "links", "LineString", zip(lines, links, strict=True))
        if counts_vehicles(study):
            zones = _leading_rows(study, "zones")
            _write_layer(study, "zones", "Point", ((places.get(row["origin"]), row) for row in zones))

    def sections(self, study: Study) -> Iterable[Section]:
        topology, crs = first_network(study).topology(), study.keys(GisKeys).crs
        names = " and ".join(name for name, wanted in self.files(study).items() if wanted)
        if "xy" not in topology:
            words = f"The network has no coordinates, so the features in {names} have no places."
        elif crs or in_degrees(*topology["xy"][topology["ends"].T]):
            words = f"Open {names} in a GIS, for maps of your own."
        else:
            words = (
                f"The coordinates in {names} are not longitude and latitude. For a GIS to place them, name their "
                "system in the config, as in `crs: EPSG:26771`."
            )
        return [Section(Chapter.METHOD, "The network", [words])]


def _leading_rows(study: Study, table: str) -> list[Record]:
    """Held-out where the study has them, and without the columns that only name the cell."""
    keys = "demand_factor", "share", "link", "zone", "origin"
    rows = first_rows(study, f"held_out_{table}", *keys) or first_rows(study, table, *keys)
    return [{name: row[name] for name in row if name not in cell_columns(study)[0]} for row in rows]


def _links(topology: Mapping[str, Array]) -> list[Record]:
    links, ends = topology["link"].astype(str).tolist(), topology["node"].astype(str)[topology["ends"]].tolist()
    roads = np.unique(roads_of(topology["link"].tolist()))
    return [{"link": links[at], "from": ends[at][0], "to": ends[at][1]} for at in roads]


def _write_layer(study: Study, name: str, shape: str, features: Iterable[tuple[object, Record]]) -> None:
    layer: Record = {"type": "FeatureCollection", "name": name}
    if crs := study.keys(GisKeys).crs:  # as in GeoJSON of 2008, which GDAL and so QGIS still obey
        layer["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{crs[5:]}"}}
    layer["features"] = [
        {
            "type": "Feature",
            "geometry": place and {"type": shape, "coordinates": place},
            "properties": {key: None if _is_missing(value) else value for key, value in row.items()},
        }
        for place, row in features
    ]
    write_whole(study.out / f"{name}.geojson", json.dumps(layer, allow_nan=False).encode())


def _is_missing(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


ANALYSIS = Layers()
