"""Certificates for trips on one network."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import groupby

from stdroute.analyses.certify.certificate import Certifier
from stdroute.analyses.certify.settings import BOUNDS, TripFacts, TripOptions
from stdroute.solver.engine import Solver
from stdroute.store.store import Outcome
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.tasks import Task


class SearchWorker:
    def __init__(self, context: Context) -> None:
        self.context, self.network = context, context.network

    def run(self, tasks: Sequence[Task[TripOptions]]) -> Iterator[tuple[Task[TripOptions], Outcome]]:
        for destination, trips in groupby(tasks, lambda task: task.destination):
            certifier = Certifier(Solver(self.network, self.network.node_position(destination), share=True))
            for task in trips:
                options, start = task.options, time.perf_counter()
                trip = self.network.node_position(options["origin"]), options["departure"]
                found = certifier.certify(self.context.scheme(task), *trip, options["time_limit"])
                bounds = {name: getattr(found, name) for name in BOUNDS} if math.isfinite(found.upper) else None
                seconds = time.perf_counter() - start
                facts = TripFacts(options=options, closed=found.closed, seconds=seconds, bounds=bounds)
                yield task, Outcome({}, facts=dict(facts))
