"""What held-out tasks take in memory and time, and how one network's are shared between workers."""

from collections import defaultdict
from itertools import accumulate

from stdroute.analyses.held_out.blocks.sizes import WIDTH, Extent
from stdroute.analyses.held_out.settings import DriveOptions
from stdroute.analyses.in_sample.blocks import blocks_of
from stdroute.model.generators import Outline
from stdroute.solver.sizes import BLOCK, BLOCK_BYTES
from stdroute.sweep.planning.budget import solver_memory
from stdroute.sweep.study.tasks import Task

#: Kept in memory until their last fold is driven. In blocks a trip takes two bytes, as a rule, and otherwise eight.
HELD_TRIPS, HELD_IN_BLOCKS = 30_000_000, 150_000_000
DRIVING_BYTES = 200e6  # the policies and trips that a batch holds at once, outside blocks
MOST_TRIAL_DAYS = 400  # training days on which a sign's saving is measured
#: The cost of a task in a block that re-plans at each period's news, in those that do not.
REPLANNING = 6
_RELAXATIONS_A_SECOND = 4e9
_VIEWING_SECONDS = 2e-7  # for each trip, and node of the network
_VIEWING = 50  # the cost of a task with views, as `REPLANNING`


def extent_of(outline: Outline, days: int) -> Extent:
    nodes, links, periods, _ = outline.sizes.values()
    return Extent(nodes, links, periods * outline.steps_per_period, days)


def driving_memory(outline: Outline, days: int, scored: int, destinations: int = 1) -> float:
    nodes, links, periods, _ = outline.sizes.values()
    arrays = periods * (130 * links * days + 40 * nodes * scored + 50 * outline.steps_per_period * nodes)
    extent = extent_of(outline, max(days, scored))
    if extent.pays(destinations):
        trips = periods * nodes * scored  # of one destination; the clairvoyant's come as floats, a block at a time
        arrays += min(extent.bytes, BLOCK_BYTES) + 3 * min(destinations * trips, HELD_IN_BLOCKS) + 10 * BLOCK * trips
    return solver_memory(outline) + arrays + DRIVING_BYTES


def replanning_seconds(outline: Outline, scored: int, destinations: int) -> float:
    """About what one scheme and method take in blocks: each period's news is followed by half a pass."""
    _, links, steps, _ = extent_of(outline, scored)
    lanes = -(-destinations // WIDTH) * WIDTH
    return scored * outline.periods * (links * steps / 2 * lanes / _RELAXATIONS_A_SECOND + 5e-7 * links)


def viewing_seconds(outline: Outline, scored: int, origins: int) -> float:
    """About what one destination takes under a scheme with views. A trip searches its route at each of its nodes."""
    return scored * outline.periods * origins * outline.sizes["nodes"] * _VIEWING_SECONDS


def in_parts(tasks: list[Task[DriveOptions]], count: int) -> list[list[Task[DriveOptions]]]:
    """A scheme's tasks stay together as far as they can, since they share its forecasts. So do a block's."""
    blocks = blocks_of(task.destination for task in tasks)
    place = {node: at for at, block in enumerate(blocks) for node in block}
    units = defaultdict[tuple[object, ...], list[Task[DriveOptions]]](list)
    for at, task in enumerate(tasks):
        run = str(task.options["split"]), task.options["method"], task.setting, task.draw
        units[*run, place[task.destination] if len(place) >= WIDTH else at].append(task)
    ordered = [units[key] for key in sorted(units)]
    ends = list(accumulate(len(unit) * _weight(unit[0], len(place) >= WIDTH) for unit in ordered))
    parts: list[list[Task[DriveOptions]]] = [[] for _ in range(count)]
    for unit, end in zip(ordered, ends, strict=True):
        parts[(end - 1) * count // ends[-1]] += unit
    return parts


def _weight(task: Task[DriveOptions], many: bool) -> int:
    """With many destinations, re-planning is most of the cost. With few, fitting is."""
    if "views" in task.options:
        return _VIEWING
    if many:
        return 1 if task.options["method"] == "mean" or task.resolved == "none" else REPLANNING
    return 1 if task.options["method"] in ("mean", "persistence") else 2
