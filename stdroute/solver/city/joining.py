"""Going back in time, days join a collection: its sums start from their labels, t being the step of the split."""

from stdroute.compiled import leaf
from stdroute.model.network import Array
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.rings import Rings


@leaf
def hand_over(
    lone: Rings, labels: Array, rings: Rings, shared: Array, place: int, days: int, t: int, last: int
) -> None:
    """Copy a lone day's labels, as far as its arcs reach, to its place in the rows of all days."""
    width = simd.lanes(labels)
    for j in range(len(lone.depth)):
        source, target = t % lone.depth[j], t % rings.depth[j]
        for _ in range(min(lone.depth[j] - lone.tile + 1, rings.depth[j], last + 1 - t)):
            vector = simd.load(labels, (lone.read[j] + source) * width, labels)
            lanes.stream(shared, ((rings.read[j] + target) * days + place) * width, vector)
            source = source + 1 if source + 1 < lone.depth[j] else 0
            target = target + 1 if target + 1 < rings.depth[j] else 0


@leaf
def add_day(lone: Rings, labels: Array, rings: Rings, sums: Array, counts: Array, t: int, eldest: bool) -> None:
    """Add `counts[node]` rows of a lone day's labels to the sums."""
    width = simd.lanes(labels)
    for j in range(len(counts)):
        source, target = t % lone.depth[j], t % rings.depth[j]
        for _ in range(counts[j]):
            at = (rings.read[j] + target) * width
            total = lanes.widen(simd.load(labels, (lone.read[j] + source) * width, labels))
            lanes.store_sums(sums, at, total if eldest else simd.add(total, lanes.load_sums(sums, at)))
            source = source + 1 if source + 1 < lone.depth[j] else 0
            target = target + 1 if target + 1 < rings.depth[j] else 0


@leaf
def add_sums(rings: Rings, part: Array, sums: Array, counts: Array, t: int) -> None:
    """As `add_day`, for the sums of several days."""
    width = 2 * simd.lanes(sums)
    for j in range(len(counts)):
        for step in range(t, t + counts[j]):
            at = (rings.read[j] + step % rings.depth[j]) * width
            lanes.store_sums(sums, at, simd.add(lanes.load_sums(part, at), lanes.load_sums(sums, at)))
