"""Choosing places greedily, with each round's candidates scored across the cluster."""

from collections.abc import Callable, Iterable
from typing import cast

import numpy as np

from stdroute.analyses.held_out.splits import METHOD_VERSIONS, VIEWS_VERSION
from stdroute.analyses.placement.settings import Placed, Placement, SensorFacts, SensorOptions, split_of, weights_of
from stdroute.model.folding import roads_of
from stdroute.solver.sizes import SOLVER_VERSION
from stdroute.sweep.study.analysis import Scoring
from stdroute.sweep.study.study import Study, identify
from stdroute.sweep.study.tasks import Task, gap_options, network_of, seeded

Chosen = tuple[int, ...]  # positions of links, or for signs of nodes
RANDOM_DRAWS = 5
#: With no more places than this, every candidate is scored in every round.
EXHAUSTIVE_UP_TO = 100


def greedy(places: int, budget: int, shortlist: int, times: Callable[[list[Chosen]], list[float]]) -> list[int]:
    """Add, each round, the place that lowers the time most. Ties go to the lowest place.

    After the first round only the `shortlist` best by their last known gain are scored, and again
    until the best of all is fresh. A place's gain seldom grows as others are added; but when no gain
    seems left, all are scored afresh, at most once for each doubling of the number chosen.
    """
    chosen: list[int] = []
    (present,), gains, last_full_round = times([()]), dict.fromkeys(range(places), np.inf), 0
    while len(chosen) < budget:
        fresh: dict[int, float] = {}
        everything = not chosen or shortlist >= len(gains)
        while True:
            ranked = sorted(gains, key=lambda place: (-gains[place], place))
            if ranked[0] in fresh:
                if everything or gains[ranked[0]] > 0 or len(chosen) < 2 * last_full_round:
                    break
                everything, last_full_round = True, len(chosen)
            stale = [place for place in ranked if place not in fresh][: None if everything else shortlist]
            fresh |= zip(stale, times([(*chosen, place) for place in stale]) if stale else (), strict=True)
            gains |= {place: present - fresh[place] for place in stale}
        chosen.append(ranked[0])
        present = fresh[ranked[0]]
        del gains[ranked[0]]
    return chosen


class Placer:
    """For the first network of a cell."""

    def __init__(self, study: Study, score: Scoring[SensorOptions], index: int) -> None:
        self.settings, self.network, self._score = study.section(Placement), network_of(study, index, 0), score
        cell, self._announced = study.cells[index], 0
        split = split_of(study, cell)
        self.held_out, hops = split is not None, self.settings.sign_hops
        # Links count without the copies that folding made.
        self.places = len(cell.outline.node_ids) if hops else int(roads_of(cell.outline.link_ids).max()) + 1
        problem = {
            "weights": [(node, weights.tolist()) for node, weights in weights_of(study, cell).items()],
            "departures": (study.departures.start, study.departures.stop),
            "split": split and split.identity(),
        } | ({"hops": hops, "views": VIEWS_VERSION} if hops else {})
        version = [METHOD_VERSIONS[name] for name in ("regression", "baseline")] if split else 1
        self.name = identify(self.network.id, problem, SOLVER_VERSION, version, *gap_options(cell.outline).values())

    def place(self) -> Placed:
        places, device = self.places, self.settings.device
        budget = min(self.settings.budget, places)
        shortlist = self.settings.shortlist or (places if places <= EXHAUSTIVE_UP_TO else 8)
        print(f"Placing {budget} {device.name}s among {places:,} {device.site}s", flush=True)
        order = greedy(places, budget, shortlist, self._choosing_times)
        variances = self._scores([()], choosing=True)[0]["variances"]
        orders = {
            "greedy": [order],
            "highest variance": [np.argsort(-np.array(variances[:places]), kind="stable").tolist()],
            "random": [seeded(self.network.seed, 4, draw).permutation(places).tolist() for draw in range(RANDOM_DRAWS)],
        }
        some = np.unique(np.geomspace(1, budget, 12).round().astype(int)).tolist()
        counts = {name: range(1, budget + 1) if name == "greedy" else some for name in orders}
        sets = {(name, k): [tuple(ranked[:k]) for ranked in orders[name]] for name in orders for k in counts[name]}
        ends = [(), tuple(range(places))]
        every = [*ends, *(chosen for draws in sets.values() for chosen in draws)]
        times = {
            chosen: record["times"]
            for chosen, record in zip(every, self._scores(every, not self.held_out), strict=True)
        }
        return {
            "sample": "held-out" if self.held_out else "in-sample",
            "order": order,
            "none": times[ends[0]],
            "baseline": self._scores([()], not self.held_out)[0].get("baseline", times[()]),
            "all": times[ends[1]],
            "curves": [
                (*key, np.mean([times[draw] for draw in draws], axis=0).tolist()) for key, draws in sets.items()
            ],
        }

    def _choosing_times(self, sets: list[Chosen]) -> list[float]:
        if len(sets[0]) > self._announced + 9:
            self._announced += 10
            print(f"Choosing {self.settings.device.name} {self._announced}", flush=True)
        return [float(np.mean(record["times"])) for record in self._scores(sets, choosing=True)]

    def _scores(self, sets: Iterable[Chosen], choosing: bool) -> list[SensorFacts]:
        every = (SensorOptions(links=sorted(chosen), choosing=choosing, problem=self.name) for chosen in sets)
        tasks = [Task(identify(one), self.network.id, "", 0, 0, {}, "", None, None, "score", one) for one in every]
        return cast(list[SensorFacts], self._score(self.network, tasks))
