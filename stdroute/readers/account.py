"""The account of an import: lines that a person can check against what they know of the place."""

import logging
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from stdroute.errors import counted, some_of
from stdroute.model.network import Array, Network, zone_centroids
from stdroute.model.steps import TOLERANCE, Rounding
from stdroute.model.trips import LinkEnds
from stdroute.readers.quality import WARNING, Imported, Quality
from stdroute.readers.tabular.units import KMH, distance, duration, usual, usual_ratio


def note_usual_link(quality: Quality, seconds: Array, metres: Array) -> None:
    speed = usual_ratio(metres, seconds)
    known = f" over {distance(usual(metres))}, at {speed / KMH:,.0f} km/h" if speed > 0 else "; its speed is not known"
    quality.notes.append(f"Usual link: {duration(usual(seconds))}{known}.")


def note_step(quality: Quality, rounding: Rounding, period: float, flag: str | None) -> None:
    """`flag` is the option that fixed the step, if one did."""
    step, bias, scatter, _ = rounding
    quality.notes.append(
        f"Step: {step:g} s, {f'as {flag} sets it' if flag else 'chosen from the data'}, in periods of {period:g} s. "
        f"Rounding leaves a bias of {bias:+.2%} in the mean least trip time; a trip is off by {scatter:.2%} "
        "on average."
    )
    if abs(bias) > TOLERANCE:
        remedy = f"Leave out {flag} to have a step chosen." if flag else "Check the units: the links are very short."
        quality.warn(f"A step of {step:g} s biases least trip times by {bias:+.1%}. {remedy}")


def note_neighbours(
    quality: Quality, read: Sequence[Path], doubt: Callable[[Path], str | None] = lambda path: None
) -> None:
    """Enter the files beside those that were `read`. Any that is read later drops out of the account again."""
    for path in read:
        quality.unused(path)
    for folder in dict.fromkeys(path.parent.resolve() for path in read):
        with suppress(OSError):  # a folder may let its files be read and not listed
            files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and path.is_file()]
            quality.neighbours |= {path: doubt(path) for path in files}


def with_parts(imported: Imported) -> Quality:
    """The account of an import, with the parts of the network that are cut off."""
    notes = [note for note in imported.quality.all_notes() if not note.startswith("Parts: ")]
    but = "but for the turns, " * bool(imported.network.expansion)
    return Quality(imported.quality.counts, [*notes, f"Parts: {but}{_parts(imported.network)}"])


def tell(account: Sequence[str]) -> None:
    """Give an account to a program's user: its warnings as Python's, and the rest in the log."""
    for line in account:
        if line.startswith(WARNING):
            warnings.warn(line.removeprefix(WARNING), stacklevel=3)
        else:
            logging.getLogger("stdroute").info(line)


def _parts(network: Network) -> str:
    nodes, roads = len(network.node_ids), slice(len(network.link_ids))
    part = LinkEnds(network.tails[roads], network.heads[roads], zone_centroids(network)).parts()
    sizes = np.bincount(part)
    if sizes.max() == nodes:
        return "one; every node can reach every other."
    outside = network.node_ids[part != sizes.argmax()].tolist()
    if sizes.max() == 1:
        return f"{nodes:,} strongly connected, of one node each: no trip can be made both ways."
    return (
        f"{np.count_nonzero(sizes):,} strongly connected. The largest has {sizes.max():,} of {nodes:,} nodes. "
        f"Cut off from it one way or both: {counted(len(outside), 'node')} ({some_of(outside, 6)})."
    )
