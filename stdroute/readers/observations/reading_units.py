"""The units of readings, and their check against the links' lengths, coordinates and free-flow times."""

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.observations.reading_file import ReadingFile
from stdroute.readers.options import ReadingOptions
from stdroute.readers.quality import Quality
from stdroute.readers.tabular.units import (
    KMH,
    LENGTH_UNITS,
    TIME_UNITS,
    Measures,
    distance,
    duration,
    unit_name,
    unit_size,
    usual,
    usual_ratio,
    within,
)

_OBSERVED_SPEED = 2 * KMH, 200 * KMH  # of the usual link, in traffic
_OVER_FREE_FLOW = 1 / 8, 15
_UNCHECKED_SECONDS = 5, 7200  # a usual link that may pass for seconds when nothing else is known


class ReadingUnits:
    def __init__(self, files: list[ReadingFile], links: LinkTable, options: ReadingOptions) -> None:
        self._links, self._given = links, {"time": options.time_unit, "speed": options.speed_unit}
        self._quantity = "speed" if any(file.quantity == "speed" for file in files) else "time"
        self.metres = links.metres(options, needed=self._quantity == "speed")
        self._said: dict[str, None] = {}
        self._assumed = False

    def seconds(self, file: ReadingFile, link: Array, measures: Measures) -> Array:
        quantity, given = file.quantity, self._given[file.quantity]
        unit, why = given or file.unit, f"as --{quantity}-unit says" if given else "as the file says"
        if measures.sizes is not None:
            self._said[f"{quantity}s in the unit that their cell names"] = None
        if measures.sizes is None or not np.isnan(measures.bare).all():
            if not unit and quantity == "speed":
                raise InputError(f"{file.path} does not say the unit of its speeds. Give --speed-unit.")
            if not unit:
                unit, why, self._assumed = "s", "by default (--time-unit sets another)", True
            self._said[f"{quantity}s in {unit_name(quantity, unit)}, {why}"] = None
        size = unit_size(quantity, unit) if unit else 1
        with np.errstate(all="ignore"):
            values = measures.values if size == 1 and measures.sizes is None else measures.scaled(size)
            return np.where(values > 0, self.metres[link] / values, values) if quantity == "speed" else values

    def check(self, name: str, seconds: Array, quality: Quality) -> Array:
        """`seconds` is each link's usual reading, or NaN. Gives the metres, as far as they are known."""
        links, flag = self._links, f"--{self._quantity}-unit"
        metres = self.metres if usual_ratio(self.metres, seconds) > 0 else links.straight
        fits, doubt = self._evidence(seconds, metres)
        unchecked = "" if doubt else " No length or coordinate is given to check them by."
        quality.notes.append(f"Units: {'; '.join(self._said)}.{unchecked}")
        if 1 not in fits:
            doubt = doubt or f"the usual link would take {duration(usual(seconds))}"
            if self._given[self._quantity]:
                quality.warn(f"As read, {doubt}. Check {flag} and --length-unit.")
            else:
                better = [unit for unit in TIME_UNITS if unit_size("time", unit) in fits and self._assumed]
                hint = f"{flag} {better[0]} would fit" if len(better) == 1 else f"Give {flag}"
                raise InputError(f"{name}: as read, {doubt}. Which unit are they in? {hint}; or check --length-unit.")
        ratio = usual_ratio(seconds, links.free_flow)
        unread = np.isnan(seconds) & (links.free_flow > 0)
        if links.table and ratio > 0 and not within(ratio, _OVER_FREE_FLOW) and unread.any():
            raise InputError(
                f"{links.table.path}: the readings are {ratio:.3g} times the free-flow times, so their units differ. "
                f"Put the unit in the name of column {links.table.name('free_flow')}, as in free_flow_time_min."
            )
        return metres

    def _evidence(self, seconds: Array, metres: Array) -> tuple[list[float], str]:
        """The factors by which the times could be multiplied and be a road's, and what shows it."""
        links, factors = self._links, [unit_size("time", unit) for unit in TIME_UNITS]
        time = duration(usual(seconds))
        if (speed := usual_ratio(metres, seconds)) > 0:
            doubt = f"the usual link's {distance(usual(metres))} take {time}, at {speed / KMH:,.0f} km/h"
            return [factor for factor in factors if within(speed / factor, _OBSERVED_SPEED)], doubt
        ratio = usual_ratio(seconds, links.free_flow)
        if ratio > 0 and (not links.table or links.table.stated_unit("free_flow")):
            doubt = f"the usual link takes {time}, which is {ratio:.3g} times its free-flow time"
            return [factor for factor in factors if within(ratio * factor, _OVER_FREE_FLOW)], doubt
        if not self._assumed:
            return [1], ""
        fits = [factor for factor in factors if within(usual(seconds) * factor, _UNCHECKED_SECONDS)]
        if (pace := usual_ratio(links.lengths.bare, seconds)) > 0:
            length = usual(links.lengths.bare)
            sizes = [size for unit in LENGTH_UNITS if 10 <= length * (size := unit_size("length", unit)) <= 1e6]
            doubt = f"the usual link, of length {length:.4g}, takes {time}"
            if sizes:
                return [fit for fit in fits if any(within(pace * size / fit, _OBSERVED_SPEED) for size in sizes)], doubt
        return fits, ""
