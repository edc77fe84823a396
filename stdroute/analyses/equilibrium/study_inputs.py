"""A study's roads and demand. They are read once and travel with the study, since workers may not see its files."""

import base64
from dataclasses import fields, replace
from typing import Any, TypedDict

import numpy as np

from stdroute.analyses.equilibrium.settings import LONE_TRIALS, QUEUE_ONLY, EquilibriumSection, Method
from stdroute.analyses.held_out.settings import HeldOut, HeldOutKeys
from stdroute.analyses.held_out.splits import Split
from stdroute.errors import suggest
from stdroute.model.supply import Demand, Supply
from stdroute.model.turns import Approaches
from stdroute.readers.options import RoadOptions
from stdroute.readers.recipes import RoadNetwork, locate_one
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import SCHEMES
from stdroute.store.encoding import squeeze, unsqueeze
from stdroute.sweep.study.study import Cell, Study, identify

PLACE = ("equilibrium",)


class PackedInputs(TypedDict):
    """A cell's roads and demand, as JSON holds them."""

    digest: str
    packed: str
    notes: list[str]  # made in reading them


def read_inputs(study: Study) -> None:
    section, document = study.section(EquilibriumSection), study.document
    if section.loading == "static" and (unused := sorted(section.model_fields_set & {*QUEUE_ONLY})):
        raise document.error((*PLACE, unused[0]), "means nothing to static loading. Remove it, or set loading: queue.")
    for cell in study.cells:
        if not isinstance(cell.recipe, RoadNetwork):
            raise document.error(
                (*cell.place, "generator"),
                f"is {cell.recipe.name}, which has no capacities. Equilibrium needs `generator: roads`.",
            )
        if _key(cell) not in study.inputs.read:
            study.inputs.read[_key(cell)] = _read(study, cell, cell.recipe)
    if "capacity_lost" in section.model_fields_set and all(map(follows_traffic, study.cells)):
        raise document.error(
            (*PLACE, "capacity_lost"),
            "means nothing with networks.demand: networks.incident_kinds says what an incident takes. Remove it.",
        )


def follows_traffic(cell: Cell) -> bool:
    """Whether its incidents are those of `networks.demand`."""
    return isinstance(cell.recipe, RoadNetwork) and cell.recipe.demand is not None


def _key(cell: Cell) -> str:
    names = {"file", "demand", *RoadOptions.model_fields}
    return "equilibrium " + identify(cell.recipe.model_dump(mode="json", include=names))


def _read(study: Study, cell: Cell, recipe: RoadNetwork) -> PackedInputs:
    from stdroute.readers.roads.supply import SupplyOptions, read_supply
    from stdroute.readers.trips.demand import read_demand

    section = study.section(EquilibriumSection)
    factors = section.model_dump(include={"toll_factor", "distance_factor"})
    options = SupplyOptions(**recipe.model_dump(include=set(RoadOptions.model_fields)), **factors)
    with study.document.at(cell.place):
        roads = read_supply(locate_one(study.folder, recipe.file), options)
    file = section.demand or recipe.demand
    if file is None:
        raise study.document.error(
            PLACE, "has no demand. Name a file of trips in equilibrium.demand or networks.demand."
        )
    with study.document.at((*(PLACE if section.demand else cell.place), "demand")):
        demand = read_demand(locate_one(study.folder, file), roads, options)
    supply = [getattr(roads.supply, field.name) for field in fields(Supply) if field.name != "approaches"]
    parts = [supply, demand, *filter(None, [roads.supply.approaches])]  # so that roads without turns keep their digest
    lists = [[None if array is None else array.tolist() for array in arrays] for arrays in parts]
    packed = base64.b64encode(squeeze(lists)).decode()
    return {"digest": identify(lists), "packed": packed, "notes": roads.quality.lines()}


def inputs_of(study: Study, cell: Cell) -> PackedInputs:
    inputs: PackedInputs = study.inputs.read[_key(cell)]
    return inputs


def roads_and_demand(study: Study, cell: Cell) -> tuple[Supply, Demand]:
    """The roads are those of a day without incidents."""
    if (key := _key(cell)) not in study.memo:
        lists = unsqueeze(base64.b64decode(inputs_of(study, cell)["packed"]))
        supply, demand = (
            list[Any](None if values is None else np.array(values) for values in arrays) for arrays in lists[:2]
        )
        approaches = Approaches.from_lists(lists[2]) if lists[2:] else None
        study.memo[key] = replace(Supply(*supply), approaches=approaches), Demand(*demand)
    found: tuple[Supply, Demand] = study.memo[key]
    return found


def method_of(study: Study, cell: Cell) -> Method:
    """Periods are the network's, so that lags and incidents last as long as they do for the single traveller."""
    method: Method = study.section(EquilibriumSection).method(
        round(cell.outline.steps_per_period * (cell.outline.step_seconds or 60) / 60, 9)
    )
    return method


def swept_settings(study: Study) -> list[int]:
    """The positions of the settings that the informed have in turn."""
    named = study.section(EquilibriumSection).schemes
    choices = [name for name in study.schemes if name != "none"]
    for name in named or ():
        if name not in choices:
            problem = f"names {name}, which is none of the study's schemes with news. {suggest(name, choices)}"
            raise study.document.error((*PLACE, "schemes"), problem)
    return [index for index, setting in enumerate(study.settings) if setting.scheme in (named or choices)]


def fresh_split(study: Study) -> Split | None:
    """The days to come, if the study asks for them. Incidents can always be drawn, so no day need be set aside."""
    if not study.keys(HeldOutKeys).held_out:
        return None
    first = study.section(HeldOut).splits[0]
    return Split(split="fresh", test_days=first.test_days, train_days=first.train_days)


def trials_of(study: Study, cell: Cell) -> int:
    """What travellers learn varies with their days. A lone replicate's interval can show that only if it repeats."""
    split = fresh_split(study)
    return 0 if split is None else 1 if cell.replicates > 1 else min(LONE_TRIALS, split.test_days)


def held_out_settings(study: Study) -> list[int]:
    """Those of `swept_settings` that are valued on days to come.

    Static loading needs to know what a reading says of a link's capacity, which it cannot for a user's own readings.
    """
    static = study.section(EquilibriumSection).loading == "static"
    return [
        index
        for index in (swept_settings(study) if fresh_split(study) else ())
        if not static or study.load(SCHEMES, study.settings[index].scheme).readings is Scheme.readings
    ]
