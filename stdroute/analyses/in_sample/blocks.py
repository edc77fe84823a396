"""Destinations in the blocks that are solved together, and what a block costs."""

import math
from collections.abc import Iterable

from stdroute.analyses.in_sample.settings import InSampleKeys
from stdroute.model.generators import Outline
from stdroute.solver.sizes import BLOCK, BLOCK_BYTES, block_pays, fewest_in_block
from stdroute.sweep.study.study import Study

_VECTOR_BYTES = 64
_RELAXATIONS_A_SECOND = 2e9


def blocks_of(destinations: Iterable[str]) -> list[list[str]]:
    """In the order in which they are solved and stored. A few left over join the last, to spare single solves."""
    ordered = sorted(set(destinations))
    starts = range(0, max(len(ordered) - fewest_in_block(0) + 1, 1), BLOCK)
    return [ordered[start : None if start == starts[-1] else start + BLOCK] for start in starts]


def uses_blocks(study: Study, outline: Outline, destinations: int) -> bool:
    """A block gives no policy, and no time for a single solve."""
    plain = study.keys(InSampleKeys).labels != "full" and not study.config.timing
    return plain and block_pays(destinations, outline.longest, outline.days, outline.steps_per_period)


def block_memory(outline: Outline, width: int, lag: int, reliability: bool, available: float) -> float:
    """Beside `solver_memory`. `width` is that of a stored grid."""
    nodes, links, periods, days = outline.sizes.values()
    depth = min(outline.reach or outline.longest, (periods + lag) * outline.steps_per_period) + 1
    vectors = nodes * (depth * (days + 4) + 20) + periods * width * (days if reliability else 2)
    # The solver takes the destinations singly where a block would need more.
    labels = min(_VECTOR_BYTES * vectors, BLOCK_BYTES, available / 2)
    return labels + 6 * periods * links * days + 2 * 8 * (3 if reliability else 1) * 2 * BLOCK * periods * width


def block_seconds(outline: Outline, destinations: int) -> float:
    """About what one scheme takes for all these destinations."""
    relaxations = outline.sizes["links"] * outline.periods * outline.steps_per_period * outline.days
    return math.ceil(destinations / BLOCK) * (2e-3 + BLOCK * relaxations / _RELAXATIONS_A_SECOND) + 2e-4 * destinations
