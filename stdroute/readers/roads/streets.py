"""Free-flow times of links that are given by length and speed, either of which may be missing."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.quality import Quality
from stdroute.readers.roads import geometry
from stdroute.readers.tabular.units import (
    KMH,
    LENGTH_UNITS,
    USUAL_METRES,
    distance,
    unit_name,
    unit_size,
    units_by_map,
    usual,
    usual_ratio,
    within,
)

#: OpenStreetMap's classes of way that cars cannot use, and converters' names for them.
CLOSED_CLASSES = {
    *("footway", "footpath", "sidewalk", "crosswalk", "path", "steps", "pedestrian", "corridor", "elevator"),
    *("cycleway", "bikeway", "bridleway", "busway", "platform", "railway", "rail", "aeroway", "proposed"),
}
_CLASS_KMH = {
    "motorway": 100,
    "freeway": 100,
    "trunk": 80,
    "primary": 60,
    "secondary": 50,
    "arterial": 50,
    "tertiary": 40,
    "unclassified": 40,
    "residential": 30,
    "service": 20,
    "track": 20,
    "living_street": 10,
}
_ENOUGH_LINKS = 5  # for coordinates to overrule a file's own word


def length_unit(
    path: Path, lengths: Array, straight: Array, given: str | None, stated: Sequence[str], quality: Quality
) -> tuple[str | None, str]:
    """The unit of `lengths`, and why; None if the file does not show it. `stated` are its own words, best first."""
    length, by_map = usual(lengths), units_by_map(lengths, straight)
    by_size = [unit for unit in LENGTH_UNITS if within(length * unit_size("length", unit), (1, USUAL_METRES[1]))]
    if not (given or stated):
        return (by_map[0], "as the coordinates show") if len(by_map) == 1 else (None, "")
    unit, *others = (unit_name("length", word) for word in ([given] if given else stated))
    why, size = "as --length-unit says" if given else "as the files say", unit_size("length", unit)
    ratio = size * usual_ratio(lengths, straight)
    if unit in by_map or np.isnan(length) or (unit in by_size and not (ratio < 0.8 or ratio > 1.5)):
        return unit, why
    doubt = f"in {unit} the usual link is {distance(length * size)} long"
    doubt += f", {ratio:.3g} times the line between its ends" if ratio > 0 else ""
    if not given:
        # The GMNS specification puts lengths in long_length, but its own examples use short_length.
        if others and others[0] in (by_map or by_size) and unit not in by_size:
            return others[0], f"since {doubt}"
        if len(by_map) == 1 and (unit not in by_size or np.count_nonzero(lengths * straight > 0) >= _ENOUGH_LINKS):
            quality.warn(f"{path.name}: {doubt}, so lengths were read in {by_map[0]}. --length-unit sets the unit.")
            return by_map[0], "as the coordinates show"
        if unit not in by_size:
            raise InputError(f"{path}: {doubt}. Give --length-unit.")
    if unit not in by_size or not within(ratio, (0.8, 2)) or by_map:
        quality.warn(f"{path.name}: {doubt}. Check the unit; --length-unit sets it.")
    return unit, why


def fill_lengths(
    path: Path, ids: Sequence[str], metres: Array, lines: Sequence[str], starts: Array, ends: Array, quality: Quality
) -> Array:
    """An empty length is that of the link's WKT line, or else of the straight line between its ends."""
    empty = np.flatnonzero(np.isnan(metres))
    if not len(empty):
        return metres
    degrees = geometry.in_degrees(starts, ends)
    drawn, traced = geometry.between(starts, ends, degrees), 0
    # Projected coordinates name no unit, so the links that have a length give the scale.
    for at in empty.tolist() if degrees else range(len(metres)):
        if (points := geometry.line_points(lines[at])) is not None:
            drawn[at] = geometry.between(points[:-1], points[1:], degrees).sum()
            traced += bool(np.isnan(metres[at]))
    metres = np.where(np.isnan(metres), drawn * (1 if degrees else usual_ratio(metres, drawn)), metres)
    if np.isnan(metres).any():
        raise InputError(
            f"{path}: link {ids[int(np.isnan(metres).argmax())]} has no length, and no coordinates of a known scale "
            "to measure it by. Give its length."
        )
    quality.count("empty lengths, measured along the link's geometry", traced)
    quality.count("empty lengths, measured straight between the link's ends", len(empty) - traced)
    return metres


def fill_speeds(path: Path, speeds: Array, classes: Sequence[str], metres: Array, quality: Quality) -> Array:
    """An empty speed is the median of its class of road, or else that class's default, or else the usual link's."""
    empty = ~(speeds > 0) & (metres > 0)
    filled, overall = np.where(speeds > 0, speeds, 1), usual(speeds)
    names, codes = np.unique(np.array(classes, object), return_inverse=True)
    order = np.argsort(codes, kind="stable")
    for name, members in zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False):
        if len(lacking := members[empty[members]]):
            choices = {
                "the median of their class of road": usual(speeds[members]) if name else np.nan,
                "a default for their class of road": KMH * _CLASS_KMH.get(name.removesuffix("_link"), np.nan),
                "the median of all links": overall,
            }
            rule = next((rule for rule, speed in choices.items() if speed > 0), None)
            if rule is None:
                raise InputError(f"{path} gives no link a speed, or a known class of road. Add a free_speed to them.")
            filled[lacking] = choices[rule]
            quality.count(f"speeds empty or 0, taken as {rule}", len(lacking))
    quality.notes.append(f"Filled: {empty.mean():.1%} of the links' speeds.")
    if empty.mean() > 0.5:
        quality.warn(
            f"{path.name}: {empty.mean():.0%} of the links have no speed, so trip times are rough. Add speeds."
        )
    return filled
