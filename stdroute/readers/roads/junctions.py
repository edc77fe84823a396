"""From a file's turns to the junctions that must be expanded, and the account of what that bans."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from stdroute.errors import counted, in_file, some_of
from stdroute.model.network import index_ids
from stdroute.model.trips import LinkEnds, scattered_sample
from stdroute.model.turns import Allowed, Approaches, approaches_of, passable
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.road_file import Roads, Turns

_MOST_NAMED = 6
_SEARCHED_LINKS, _FEWEST_SEARCHES = 2_000_000, 16  # in looking for trips that are cut off


def expanded_junctions(roads: Roads, options: RoadOptions) -> Approaches | None:
    """None if every turn is free, or is to be taken so."""
    if (turns := roads.turns) is None:
        return None
    if options.ignore_turns:
        roads.quality.notes.append(f"Turns: those of {turns.path.name} are ignored, as --ignore-turns says.")
        return None
    links = roads.links(roads.closed_nodes(options.centroids))
    allowed = _by_position(roads, turns, links)
    with in_file(turns.path):
        approaches = approaches_of(links, allowed)
    if approaches is None:
        roads.quality.notes.append(f"Turns: {turns.path.name} bans none, and gives no penalty.")
        return None
    _note_turns(roads, turns, links, {node: allowed[node] for node in np.unique(approaches.junction).tolist()})
    _warn_of_lost_trips(roads, turns, links, approaches)
    return approaches


def _by_position(roads: Roads, turns: Turns, links: LinkEnds) -> Allowed:
    """Without the turns of links that are not among the roads."""
    nodes, positions = index_ids(roads.node_ids), index_ids(roads.link_ids)
    tails, heads = links.tails.tolist(), links.heads.tolist()
    return {
        nodes[node]: {
            (positions[inbound], positions[outbound]): seconds
            for (inbound, outbound), seconds in penalties.items()
            if inbound in positions and outbound in positions
            if heads[positions[inbound]] == nodes[node] == tails[positions[outbound]]
        }
        for node, penalties in turns.allowed.items()
        if node in nodes
    }


def _note_turns(roads: Roads, turns: Turns, links: LinkEnds, allowed: Allowed) -> None:
    (tails, heads, centroids), junctions = links, list(allowed)
    into, leaving = (np.bincount(ends, minlength=len(centroids))[junctions] for ends in (heads, tails))
    penalties = np.array([seconds for at_node in allowed.values() for seconds in at_node.values()])
    banned, slowed = int(into @ leaving) - len(penalties), penalties[penalties > 0]
    does = [f"bans {counted(banned, 'turn')}"] * bool(banned)
    if len(slowed):
        does.append(f"gives {counted(len(slowed), 'turn')} a penalty of up to {slowed.max():g} s")
    note = f"Turns: at {counted(len(junctions), 'junction')}, {turns.path.name} {' and '.join(does)}."
    if banned:
        named = [
            f"{roads.link_ids[inbound]} to {roads.link_ids[outbound]} at node {roads.tails[outbound]}"
            for inbound, outbound in islice(_banned(links, allowed), _MOST_NAMED)
        ]
        rest = f", and {banned - len(named):,} more" * (banned > len(named))
        note += f" Banned, since they are not listed there: {'; '.join(named)}{rest}."
    roads.quality.notes.append(note)
    going_on = {inbound for at_node in allowed.values() for inbound, _ in at_node}
    arriving = np.flatnonzero(np.isin(heads, np.array(junctions)[leaving > 0])).tolist()
    if stranded := [roads.link_ids[link] for link in arriving if link not in going_on]:
        roads.quality.notes.append(
            f"Turns: no turn is allowed out of {counted(len(stranded), 'link')}: {some_of(stranded, _MOST_NAMED)}."
        )


def _banned(links: LinkEnds, allowed: Allowed) -> Iterator[tuple[int, int]]:
    """U-turns come last, since they say least."""
    tails, heads = links.tails.tolist(), links.heads.tolist()
    into, leaving = ({node: list[int]() for node in allowed} for _ in range(2))
    for link, (tail, head) in enumerate(zip(tails, heads, strict=True)):
        leaving.get(tail, []).append(link)
        into.get(head, []).append(link)
    for turning_back in (False, True):
        for node, penalties in allowed.items():
            for inbound in into[node]:
                for outbound in leaving[node]:
                    if (inbound, outbound) not in penalties and (tails[inbound] == heads[outbound]) == turning_back:
                        yield inbound, outbound


def _warn_of_lost_trips(roads: Roads, turns: Turns, links: LinkEnds, approaches: Approaches) -> None:
    """A large network is searched from a sample of nodes, both ways, so that any node that is cut off shows."""
    nodes, turned = len(links.centroids), passable(links, approaches)
    sample = scattered_sample(nodes, max(_FEWEST_SEARCHES, _SEARCHED_LINKS // len(turned.tails)))
    lost, possible, example = 0, 0, ""
    for free, bound in ((links, turned), (links.reversed(), turned.reversed()))[: 1 + (len(sample) < nodes)]:
        before = free.reachable(sample)
        cut = before & ~bound.reachable(sample)[:, :nodes]
        lost, possible = lost + int(cut.sum()), possible + int(before.sum()) - len(sample)
        if cut.any() and not example:
            row, node = divmod(int(cut.argmax()), nodes)
            origin, destination = (sample[row], node) if free is links else (node, sample[row])
            example = f"from node {roads.node_ids[origin]} to node {roads.node_ids[destination]}"
    if lost:
        roads.quality.warn(
            f"The turns that {turns.path.name} bans leave no route for {lost:,} of {possible:,} "
            f"{'sampled ' * (len(sample) < nodes)}trips, such as {example}. List every allowed turn of a junction, "
            "or give --ignore-turns."
        )
