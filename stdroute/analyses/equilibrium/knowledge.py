"""What each class can tell about the day. A scheme reveals supply, so its partitions do not move with the flows."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from stdroute.errors import InputError
from stdroute.model.network import LONGEST_TIME, Array, Network
from stdroute.model.supply import Supply
from stdroute.schemes.base import Scheme, depends_on_route, known_since, readings_of, revelations
from stdroute.schemes.leaks import gives_day_away
from stdroute.schemes.reported import is_noisy
from stdroute.solver.partition import Partition, Partitioner, Timeline


class Knowledge:
    """`periods` may exceed the supply's, whose last then repeats."""

    def __init__(self, supply: Supply, periods: int = 1, period_minutes: float = 1) -> None:
        self._supply = supply
        self._periods = np.minimum(np.arange(max(periods, len(supply.capacity))), len(supply.capacity) - 1)
        self.network = _network(supply, self._periods, period_minutes)

    @cached_property
    def _states(self) -> Array:
        """(period, link, day): numbers that are equal on the days of equal supply."""
        supply, days = self._supply, len(self._supply.day_ids)
        curves = supply.free_flow, supply.capacity, supply.b, supply.power
        states = np.empty(supply.capacity.shape, np.uint32)
        for day in reversed(range(days)):
            states[np.logical_and.reduce([curve == curve[:, :, day, None] for curve in curves])] = day
        return states[self._periods]

    def require_usable(self, scheme: Scheme, static: bool) -> None:
        if depends_on_route(scheme.for_departure(0), self.network):
            raise InputError(
                f"What {scheme} reveals depends on the route taken, which equilibrium does not follow. "
                "Use a scheme that depends only on the clock, such as radio."
            )
        if is_noisy(scheme) or gives_day_away(scheme, self.network):
            raise InputError(
                f"Equilibrium is in-sample, where the readings of {scheme} would identify the day. Remove it."
            )
        if not readings_of(scheme, self.network, self.network).all():
            raise InputError(f"{scheme} leaves links unread, which equilibrium does not cover. Remove it.")
        if static and len(list(revelations(scheme.for_departure(0), self.network))) > 1:
            raise InputError(
                f"News of {scheme} comes late, and static loading has only one period. "
                "Use queue loading, or a scheme without a lag."
            )

    def _partitioner(self, scheme: Scheme, static: bool) -> Partitioner:
        self.require_usable(scheme, static)
        readings = readings_of(scheme, self.network, self.network)
        return Partitioner(self._states if readings is self.network.travel_time else readings)

    def partition(self, scheme: Scheme) -> Partition:
        """For static loading."""
        partitioner, heard = self._partitioner(scheme, static=True), scheme.for_departure(0)
        ((_, known),) = revelations(heard, self.network)
        return partitioner.partition(known, known_since(heard, self.network))

    def timelines(self, scheme: Scheme, departures: int) -> tuple[Timeline, ...]:
        """For those who leave in each of the first periods."""
        partitioner, network = self._partitioner(scheme, static=False), self.network
        usual = partitioner.timeline(scheme, network) if scheme.for_departure(0) is scheme else ()
        return tuple(
            usual if usual and heard is scheme else partitioner.timeline(heard, network, period)
            for period, heard in enumerate(map(scheme.for_departure, range(departures)))
        )

    def reports(self, scheme: Scheme, history: "Knowledge") -> Array:
        """For static loading, (link, day): numbers that are equal on the days on which a link sounds the same."""
        readings = readings_of(scheme, self.network, history.network)
        ((_, known),) = revelations(scheme.for_departure(0), history.network)
        return np.where(known[:, None] > 0, (self._states if readings is self.network.travel_time else readings)[0], 0)

    def likest_days(self, scheme: Scheme, departures: int, history: "Knowledge") -> list[Array]:
        """For those who leave in each of the first periods, (period, day): the day of `history` most like their news.

        That is -1 where the mean of its days is more like it. The distance is that between the readings' logarithms.
        """
        today, past = (
            np.log(readings_of(scheme, days.network, history.network), dtype=float) for days in (self, history)
        )
        past = np.concatenate([past, (past @ history.network.probability)[:, :, None]], axis=2)
        usual = self._likest(scheme, 0, today, past) if scheme.for_departure(0) is scheme else None
        return [
            usual if usual is not None and heard is scheme else self._likest(heard, period, today, past)
            for period, heard in enumerate(map(scheme.for_departure, range(departures)))
        ]

    def _likest(self, scheme: Scheme, first: int, today: Array, past: Array) -> Array:
        periods, likest = np.arange(len(today))[:, None], list[Array]()
        distance, before = np.zeros((today.shape[2], past.shape[2])), np.array(known_since(scheme, self.network))
        for period, known in revelations(scheme, self.network, first):
            news = (before <= periods) & (periods < known)
            distance += cdist(today[news].T, past[news].T, "sqeuclidean") if news.any() else 0
            before, nearest = np.maximum(known, before), distance.argmin(axis=1)
            nearest[nearest == past.shape[2] - 1] = -1
            likest += [*(likest[-1:] or [nearest]) * (period - len(likest)), nearest]
        return np.array(likest)


def _network(supply: Supply, periods: Array, period_minutes: float) -> Network:
    """What a scheme is shown. Its times are seconds: free flow, stretched by the share of capacity that is lost."""
    capacity = np.minimum(supply.capacity, 1e30)
    seconds = 60 * supply.free_flow * (capacity.max(axis=(0, 2))[:, None] / capacity)
    return Network.from_arrays(
        supply.node_ids[supply.tails],
        supply.node_ids[supply.heads],
        np.clip(np.rint(seconds), 1, LONGEST_TIME)[periods],
        supply.probability,
        max(1, round(60 * period_minutes)),
        node_ids=supply.node_ids,
        link_ids=supply.link_ids,
        day_ids=supply.day_ids,
        centroids=supply.node_ids[supply.centroids].tolist(),
        coordinates=supply.coordinates,
        step_seconds=1,
    )
