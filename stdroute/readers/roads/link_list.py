"""Roads from a simulator's file, which lists one-way links in metres and metres a second."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.model.supply import USUAL_B, USUAL_POWER
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.curves import Curves
from stdroute.readers.roads.geometry import Places
from stdroute.readers.roads.road_file import Roads
from stdroute.readers.tabular.ids import typed_ids
from stdroute.readers.tabular.units import KMH, unit_name, unit_size, usual, within


class Link(NamedTuple):
    tail: str
    head: str
    length: float
    speed: float
    capacity: float  # of the whole link, in vehicles an hour
    lanes: float


@dataclass(kw_only=True)
class ListedRoads(Roads):
    capacity: Array
    lanes: Array

    def curves(self) -> Curves:
        self.quality.notes.append(f"The file has no delay curves: b is taken as {USUAL_B:g}, power as {USUAL_POWER:g}.")
        ones = np.ones(len(self.seconds))
        return Curves(self.capacity, USUAL_B * ones, USUAL_POWER * ones, 0 * ones, self.metres, lanes=self.lanes)


def listed_roads(
    path: Path, links: dict[str, Link], places: Places, options: RoadOptions, quality: Quality
) -> ListedRoads:
    """`links` are those open to cars, by id."""
    if not links:
        raise InputError(f"{path} has no links that are open to cars. Add some.")
    tails, heads, *columns = zip(*links.values(), strict=True)
    lengths, speeds, capacity, lanes = (np.array(column, float) for column in columns)
    unit, per = unit_name("length", options.length_unit or "m"), unit_name("speed", options.speed_unit or "m/s")
    why = "as the flags say" if options.length_unit or options.speed_unit else "as the format has them"
    quality.notes.append(f"Units: lengths in {unit} and speeds in {per}, {why}.")
    metres, speeds = lengths * unit_size("length", unit), speeds * unit_size("speed", per)
    if (kmh := usual(speeds) / KMH) > 0 and not within(kmh, (5, 160)):
        quality.warn(f"{path.name}: the usual free speed comes to {kmh:,.3g} km/h. --speed-unit sets the unit.")
    with np.errstate(over="ignore"):
        seconds = metres / speeds
    nodes = typed_ids(tails + heads)
    ends = nodes[: len(links)], nodes[len(links) :]
    return ListedRoads(
        path, typed_ids([*links]), *ends, seconds, metres, [], places, quality, capacity=capacity, lanes=lanes
    )
