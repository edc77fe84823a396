"""The units of links that are given by length and time, from the speeds that they imply."""

from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.model.road_days import NO_TIME
from stdroute.readers.options import RoadOptions
from stdroute.readers.quality import Quality
from stdroute.readers.tabular import units
from stdroute.readers.tabular.units import unit_name, unit_size, usual, usual_ratio, within


def _fitting(lengths: Array, times: Array, length_units: list[str]) -> dict[str, list[str]]:
    """The units of time in which the usual link could be a road, each with its units of length."""
    length, time, speed = usual(lengths), usual(times), usual_ratio(lengths, times)
    found = {
        per: [
            unit
            for unit in length_units
            if within(time * unit_size("time", per), units.USUAL_SECONDS)
            and within(length * unit_size("length", unit), units.USUAL_METRES)
            and within(speed * unit_size("length", unit) / unit_size("time", per), units.FREE_SPEED)
        ]
        for per in units.TIME_UNITS
    }
    return {per: fits for per, fits in found.items() if fits}


def _go_together(lengths: Array, times: Array) -> bool:
    """Whether times follow lengths. If not, one of them is a placeholder, and speeds say little."""
    both = (lengths > 0) & (times > 0)
    if not both.any():
        return False
    length, time = np.log(lengths[both]), np.log(times[both])
    return bool(np.std(length - time) < max(0.35, 0.9 * np.std(time)))


def time_and_length_units(
    path: Path,
    lengths: Array,
    times: Array,
    straight: Array,
    stated: dict[str, str],
    options: RoadOptions,
    quality: Quality,
) -> tuple[str, str | None]:
    """TNTP has no field for units, and headers are copied from city to city, so speeds decide."""
    times = np.where(times > NO_TIME / 3600, times, np.nan)
    if np.isnan(times).all():
        return "min", None
    given = options.length_unit and unit_name("length", options.length_unit)
    hints = [given] if given else units.units_by_map(lengths, straight) or [*filter(None, [stated.get("length")])]
    fits = _fitting(lengths, times, hints) or _fitting(lengths, times, [*units.LENGTH_UNITS])
    telling = _go_together(lengths, times)
    if not (telling or fits) and (by_map := _fitting(straight, times, ["m"])):
        fits, telling = {per: [] for per in by_map}, _go_together(straight, times)
    link = f"the usual link has a length of {usual(lengths):.4g} and a time of {usual(times):.4g}"
    link = link.replace("a length of nan", "no length")
    if time := options.time_unit or stated.get("time"):
        time = unit_name("time", time)
        why = "as --time-unit says" if options.time_unit else "as the header says"
        if time not in fits and (telling or not within(usual(times) * unit_size("time", time), (0.1, 3600))):
            doubt = f"{link}, which is no road's if times are in {time}"
            if fits and not options.time_unit:
                raise InputError(f"{path}: {doubt}, as the header says. Give --time-unit; {' or '.join(fits)} fits.")
            quality.warn(f"{path.name}: {doubt}. Check the unit; --time-unit sets it.")
    elif len(fits) == 1 and (telling or "min" in fits):  # minutes are the collection's custom
        (time,), why = fits, "the only unit that gives a road's speeds (--time-unit sets it)"
    else:
        why = f"fits {' and '.join(fits) or 'no unit'}" if telling else "shows none, since times do not follow lengths"
        raise InputError(f"{path} names no unit of time: {link}, which {why}. Give --time-unit s, min or h.")
    fitting = fits.get(time, [])
    said = f"fit {' (taken below) or '.join(fitting[:2]) or 'no unit'}"
    if given and fitting[:1] != [given]:
        said = f"fit {' or '.join(fitting[:2]) or 'no unit'}, but are in {given}, as --length-unit says"
    quality.notes.append(f"Units: times in {time}, {why}. Lengths, which check them, {said}.")
    return time, given or next(iter(fitting), None)
