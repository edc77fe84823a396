"""Origin-destination weights, from a table or a TNTP trips file."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.formats.tntp import is_tntp, tntp_lines, tntp_number
from stdroute.readers.options import UnitOptions
from stdroute.readers.table import Table


def read_weights(path: Path) -> dict[str, dict[str, float]]:
    """Weights above 0, by destination and origin. Repeated pairs add up."""
    weights: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for origin, destination, weight in tntp_trips(path) if is_tntp(path) else _from_table(path):
        if weight > 0 and origin != destination:
            weights[destination][origin] += weight
    if not weights:
        raise InputError(f"{path} has no trip with a weight above 0. Add some.")
    return {destination: dict(origins) for destination, origins in weights.items()}


def _from_table(path: Path) -> Iterator[tuple[str, str, float]]:
    table = Table(path, ("from", "to", "weight"), UnitOptions())
    table.require("from", "to", "weight")
    rows = table.whole("from", "to", "weight")
    (weight,) = table.numbers(rows, "weight")
    table.check(rows, "weight", (weight >= 0) & (weight < 1e15), "A weight is a number, 0 or more.")
    return zip(table.names(rows, "from"), table.names(rows, "to"), weight.tolist(), strict=True)


def tntp_trips(path: Path) -> Iterator[tuple[str, str, float]]:
    origin = None
    for number, line in tntp_lines(path, UnitOptions()):
        if heading := re.fullmatch(r"(?i)origin\s+(\d+)", line):
            origin = heading[1]
        elif not line.startswith(("<", "~")):
            for entry in filter(str.strip, line.split(";")):
                destination, colon, flow = (part.strip() for part in entry.partition(":"))
                if origin is None or not colon:
                    raise InputError(f"{path}, line {number}: expected `Origin 1`, then entries such as `2 : 100;`.")
                yield origin, destination, tntp_number(path, number, flow, "the flow")
