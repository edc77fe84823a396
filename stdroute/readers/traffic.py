"""A road file with a demand: its usual traffic, and the incidents that this traffic brings."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, counted
from stdroute.model.incident_kinds import FEWEST_LANES, LANE_CAPACITY, MOST_LANES, given_kinds, lanes_of, manual_kinds
from stdroute.model.lane_incidents import IncidentKinds, LaneIncidents
from stdroute.model.road_days import NO_TIME, UsualTraffic
from stdroute.model.supply import Assigned, Demand, Supply
from stdroute.readers.options import RoadOptions, TrafficOptions
from stdroute.readers.roads.curves import Curves
from stdroute.readers.roads.road_file import Roads
from stdroute.readers.roads.supply import SupplyOptions, supply_of
from stdroute.readers.tabular.units import KMH
from stdroute.readers.trips.demand import read_demand

_GAP, _DOUBTFUL_GAP = 1e-8, 1e-5
_DOUBTFUL_SATURATION = 2


class LoadedRoads:
    """`roads` has the usual times in place of the free-flow times."""

    def __init__(self, roads: Roads, curves: Curves, demand_file: Path, options: RoadOptions) -> None:
        self._curves, self._quality, self._prone = curves, roads.quality, roads.prone(options.centroids)
        if (unknown := self._prone & np.isnan(roads.metres)).any():
            raise InputError(
                f"{roads.path}: the length of link {roads.link_ids[np.argmax(unknown)]} is not known, and incidents "
                "follow vehicle-kilometres. Give every link a length, and --length-unit."
            )
        if curves.toll.any() and not curves.toll_factor:
            self._quality.notes.append(f"{roads.path.name} has tolls, which the usual traffic takes no notice of.")
            curves = curves._replace(toll=np.zeros_like(curves.toll))
        file = supply_of(roads, curves, SupplyOptions(centroids=options.centroids, ignore_turns=options.ignore_turns))
        demand = read_demand(demand_file, file, options)
        if demand.periods is not None and demand.periods.any():
            raise InputError(f"{demand_file} has periods, but the usual traffic is steady. Give one hour's volumes.")
        found = _assign(file.supply, demand)
        # Rounded, so that the last digits of a machine's arithmetic seldom reach the days.
        self._flow, seconds = found.flow.round(2), (60 * found.minutes).round(3)
        self.roads = replace(roads, seconds=np.where(roads.seconds < NO_TIME, roads.seconds, seconds.clip(NO_TIME)))
        self._vehicle_km = np.where(self._prone, self._flow * roads.metres / 1000, 0)
        if not self._vehicle_km.any():
            raise InputError(f"{demand_file}: no trip uses a road that has a length. Check the volumes and lengths.")
        self._note_traffic(roads, float(demand.volumes.sum()), found)

    def _note_traffic(self, empty: Roads, trips: float, found: Assigned) -> None:
        quality, vehicle_km, saturation = self._quality, self._vehicle_km, self._flow / self._curves.capacity
        usual, free = (self._flow @ roads.seconds / 60 / trips + found.turning for roads in (self.roads, empty))
        speed = 1000 * vehicle_km.sum() / (self._flow * self._prone @ empty.seconds) / KMH
        quality.notes.append(
            f"Traffic: {trips:,.0f} trips an hour take {usual:.1f} min on average at user equilibrium, or {free:.1f} "
            f"on the same roads empty. They drive {vehicle_km.sum():,.0f} vehicle-km an hour, at a free speed of "
            f"{speed:,.0f} km/h; if that is wrong, give --length-unit."
        )
        if (full := saturation >= 1).any() and vehicle_km[full].any():
            quality.notes.append(
                f"Traffic: {vehicle_km[full].sum() / vehicle_km.sum():.0%} of the vehicle-km are on links at or over "
                "capacity, where an incident's delay stays until the day ends."
            )
        if (mean := np.average(saturation, weights=vehicle_km)) > _DOUBTFUL_SATURATION:
            quality.warn(f"Flows are {mean:.1f} times the capacity on average. Check that both are for one hour.")
        if (gap := found.gap) > _DOUBTFUL_GAP:
            quality.warn(f"The usual traffic is no equilibrium: its relative gap is {gap:.1g}. Check the capacities.")

    def traffic(self, options: TrafficOptions, day_minutes: float, a_day: float | None) -> UsualTraffic:
        """`a_day` is the mean number of incidents in the whole network, if that is given in place of a rate."""
        millions = self._vehicle_km * day_minutes / 60 / 1e6
        rate = options.incident_rate if a_day is None else a_day / millions.sum()
        is_assumed = a_day is None and "incident_rate" not in options.model_fields_set
        self._quality.notes.append(
            f"Incidents: {rate * millions.sum():,.3g} in a day of {day_minutes:g} min, which opens with none; "
            f"{rate:.3g} for each million vehicle-km{', an assumed rate (--incident-rate sets it)' * is_assumed}."
        )
        incidents = LaneIncidents(rate * millions, self._kinds(options), day_minutes)
        return UsualTraffic(self._flow, self._flow / self._curves.capacity, incidents)

    def _kinds(self, options: TrafficOptions) -> IncidentKinds:
        if isinstance(named := options.incident_kinds, dict):
            return given_kinds([named[name] for name in sorted(named)], len(self._flow))
        given = self._curves.lanes
        guessed = int((self._prone if given is None else self._prone & np.isnan(given)).sum())
        rule = f" The file gives none for {counted(guessed, 'link')}, taken as one for each {LANE_CAPACITY:,} veh/h."
        self._quality.notes.append(
            "Incidents: their kinds are the Highway Capacity Manual's for freeways; on streets that is an assumption. "
            f"A road counts as having {FEWEST_LANES} to {MOST_LANES} lanes.{rule * bool(guessed)}"
        )
        return manual_kinds(lanes_of(self._curves.capacity, given))


def _assign(supply: Supply, demand: Demand) -> Assigned:
    """The solver belongs to an analysis, so the registry of analyses names it."""
    assign: Callable[[Supply, Demand, float], Assigned]
    assign = import_module(import_module("stdroute.analyses").ASSIGNMENT).assign
    return assign(supply, demand, _GAP)
