"""What the cells of a table are, where its columns are named for links or times and so cannot say."""

import re
from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.options import ReadingOptions
from stdroute.readers.tabular.units import UNITS


def _words(path: Path) -> list[str]:
    return re.findall(r"[a-z]+", path.name.lower().partition(".")[0])


def cell_quantity(path: Path, options: ReadingOptions, layout: str, otherwise: str = "") -> str:
    """Speed or time, from the flags or the file's name. `layout` and `otherwise` are parts of the error."""
    words = _words(path)
    speeds = any(word.startswith(("speed", "veloc")) or word in ("kmh", "kph", "mph") for word in words)
    times = any(word.startswith(("travel", "duration", "journey")) or word in ("tt", "times") for word in words)
    # --time-unit may be meant for the link table's free-flow times.
    if options.speed_unit or (speeds and not times and not options.time_unit):
        return "speed"
    if (options.time_unit or times) and not speeds:
        return "time"
    raise InputError(
        f"{path} has {layout}. Give --speed-unit if its cells are speeds, or --time-unit if they are travel times"
        f"{otherwise}."
    )


def units_in_file_name(path: Path, quantity: str) -> set[str]:
    return {word for word in _words(path)[1:] if word in UNITS[quantity] and len(word) > 2}
