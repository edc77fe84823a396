"""The regressors: how far a link, and the links around it, are from their usual times today.

A deviation is a share of the usual time, so that one regression serves all links.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from stdroute.analyses.held_out.vectors import average
from stdroute.compiled import inner, leaf
from stdroute.model.network import Array, Network, road_positions

#: What is kept of each link's readings up to a period. Its neighbours see the first `PASSED_ON`.
TRACES = 8
DEVIATION, BOUNDED, RISE, RECENT, ALL_DAY, PREVIOUS, STALE, SIZE = range(TRACES)
PASSED_ON, GROUPS = 4, 6
#: A link's own regressors come last, so that a link that is not covered can leave them out.
SHARED = GROUPS * PASSED_ON + 4
REGRESSORS = SHARED + TRACES + 4
_ZERO, _ONE = np.float32(0), np.float32(1)


class Neighbours(NamedTuple):
    """Group g of link l is `members[starts[l * GROUPS + g] : starts[l * GROUPS + g + 1]]`."""

    starts: Array
    members: Array


def neighbours_of(network: Network) -> Neighbours:
    """The groups are: one and two links upstream, one and two downstream, into its head, and out of its tail.

    The copies that turns add have their road's groups, and are in none.
    """
    roads = len(network.link_ids)
    shape, ones, links = (roads, network.nodes), np.ones(roads), np.arange(roads)
    leaves, enters = (csr_array((ones, (links, ends[:roads])), shape=shape) for ends in (network.tails, network.heads))
    itself, onward = eye_array(roads), enters @ leaves.T

    def without(group: csr_array, others: csr_array) -> csr_array:
        return csr_array(((group > 0).astype(float) - (others > 0).astype(float)) > 0).astype(float)

    one = without(onward, onward.multiply(onward.T) + itself)  # a queue does not turn round
    two = without(one @ one, one + itself)
    groups = one.T, two.T, one, two, without(enters @ enters.T, itself), without(leaves @ leaves.T, itself)
    road_of = road_positions(network, network.all_links)
    table = csr_array(vstack(groups))[(np.arange(GROUPS) * roads + road_of[:, None]).ravel()]
    table.sort_indices()
    return Neighbours(table.indptr.astype(np.uint32), table.indices.astype(np.uint32))


def among(neighbours: Neighbours, covered: Array) -> Neighbours:
    """The same groups with the covered links alone, which are all that count."""
    kept = covered[neighbours.members]
    return Neighbours(np.append(0, np.cumsum(kept)).astype(np.uint32)[neighbours.starts], neighbours.members[kept])


def link_memory(readings: Array, usual: Array) -> Array:
    """For each link, the correlation of its bounded deviations from one period to the next."""
    products, squares = np.zeros((2, readings.shape[2]))
    _add_products(readings, usual, np.empty_like(products), products, squares)
    prior = 1 / len(products)
    # A running sum, since the last bits of NumPy's pairwise one differ, and stored forecasts rest on them.
    products, squares = (sums + 0.1 * prior * sums.cumsum()[-1] for sums in (products, squares))
    return np.maximum(products / (squares + 1e-12), 0).astype(np.float32)


@leaf
def _add_products(readings: Array, usual: Array, before: Array, products: Array, squares: Array) -> None:
    days, periods, links = readings.shape
    for day in range(days):
        for link in range(links):
            before[link] = 0
        for period in range(periods):
            for link in range(links):
                now, mean = readings[day, period, link], usual[period, link]
                bounded = (now - mean) / (now + mean) if now > 0 else 0.0
                products[link] += bounded * before[link]
                squares[link] += (bounded * bounded + before[link] * before[link]) * (bounded * before[link] != 0) / 2
                before[link] = bounded


def traces_of(readings: Array, usual: Array, usual_of: Array, memory: Array, since: int) -> Array:
    """(day, period, link, trace), each from that day's readings in periods `since` to `period`."""
    traces = np.zeros((*readings.shape, TRACES), np.float32)
    _trace(readings, usual, usual_of, memory, since, np.empty_like(memory), traces)
    return traces


@leaf
def _trace(
    readings: Array, usual: Array, usual_of: Array, memory: Array, since: int, counts: Array, traces: Array
) -> None:
    days, periods, links = readings.shape
    for day in range(days):
        for link in range(links):
            counts[link] = 0
        for period in range(since, periods):
            now, before = traces[day, period], traces[day, max(period - 1, 0)]
            for link in range(links):
                reading, count = readings[day, period, link], counts[link]
                if reading > 0:
                    deviation = np.float32(reading / usual[usual_of[day], period, link] - 1)
                    stale = period > since and reading == readings[day, period - 1, link]
                    counts[link] += 1
                else:  # in a gap, the last reading fades
                    deviation, stale = before[link, DEVIATION] * memory[link], True
                bounded = deviation / (_ONE + deviation / np.float32(2))  # like a logarithm, but within 2 of 0
                if count:
                    recent = before[link, RECENT] + np.float32(0.3) * (bounded - before[link, RECENT])
                    share = _ONE / (count + _ONE) if reading > 0 else _ZERO
                    all_day = before[link, ALL_DAY] + share * (bounded - before[link, ALL_DAY])
                    previous, rise = before[link, BOUNDED], deviation - before[link, DEVIATION]
                else:
                    recent, all_day, previous, rise = bounded, bounded, bounded, _ZERO
                now[link, DEVIATION], now[link, BOUNDED], now[link, RISE] = deviation, bounded, rise
                now[link, RECENT], now[link, ALL_DAY], now[link, PREVIOUS] = recent, all_day, previous
                now[link, STALE], now[link, SIZE] = deviation if stale else _ZERO, abs(bounded)


@inner
def fill_regressors(
    traces: Array, known: Array, neighbours: Neighbours, memory: Array, latest: Array, regressors: Array
) -> None:
    """Set `regressors[link]` from one day's traces. `latest` is scratch: (link, 8)."""
    links, overall, covered = len(known), _ZERO, _ZERO
    for link in range(links):
        if known[link]:
            newest, out, kept = traces[known[link] - 1, link], regressors[link], memory[link]
            for trace in range(TRACES):
                out[SHARED + trace] = newest[trace]
            for trace in range(PASSED_ON):
                latest[link, trace] = newest[trace]
            out[REGRESSORS - 4], out[REGRESSORS - 3] = kept * newest[DEVIATION], kept * newest[BOUNDED]
            out[REGRESSORS - 2], out[REGRESSORS - 1] = kept * newest[RECENT], kept * newest[ALL_DAY]
            latest[link, PASSED_ON], latest[link, PASSED_ON + 1] = _ONE, max(newest[DEVIATION], _ZERO)
            overall, covered = overall + newest[BOUNDED], covered + _ONE
        else:
            for trace in range(PASSED_ON + 1):
                latest[link, trace] = _ZERO
            latest[link, PASSED_ON + 1] = np.inf
    overall /= covered + _ONE
    starts, members = neighbours
    for link in range(links):
        out, least, upstream, at = regressors[link], np.float32(np.inf), _ZERO, link * GROUPS
        for group in range(GROUPS):
            first, stop = starts[np.uint64(at + group)], starts[np.uint64(at + group + 1)]
            count = average(regressors, link * REGRESSORS + group * PASSED_ON, latest, members, first, stop)
            upstream += count if group < 2 else _ZERO
        for member in range(starts[np.uint64(at)], starts[np.uint64(at + 2)]):
            other = latest[members[member], PASSED_ON + 1]
            least = other if other < least else least
        # A link can be the cause of a queue only if every covered link upstream of it shows one.
        out[SHARED - 4] = least if upstream else _ZERO
        out[SHARED - 3] = least if upstream > 1 else _ZERO
        out[SHARED - 2], out[SHARED - 1] = overall, _ONE
