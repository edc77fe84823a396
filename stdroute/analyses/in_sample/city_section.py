"""The section that gives a city's vehicle-hours, and the zones that gain most."""

import math
from collections.abc import Iterator

from stdroute.analyses.in_sample.city import HOURS_SAVED, counts_vehicles, hour_digits, hours_saved
from stdroute.model.network import index_ids
from stdroute.report.maps import zone_map
from stdroute.report.parts import MOST_ROWS, Chapter, Picture, Section, Table, number, scheme_label, with_interval
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, first_network, table_rows

TITLE = "Across the city"
MOST_ZONES = 10
SAVED = "vehicle_hours_saved"


def across_the_city(study: Study) -> Iterator[Section]:
    if not counts_vehicles(study):
        return
    rows = table_rows(study, "vehicle_hours", cell=0)
    none, perfect = (next(row for row in rows if scheme_label(row) == name) for name in ("none", "perfect"))
    if math.isnan(none["vehicle_hours"]):
        yield Section(
            Chapter.SCOPE, TITLE, ["The network does not say how long its clock step is, so its hours are unknown."]
        )
        return
    section, digits = Section(Chapter.SCOPE, TITLE, _words(study, none, perfect)), hour_digits(none)
    body = [[scheme_label(row), number(row["vehicle_hours"], digits), hours_saved(row)] for row in rows[:MOST_ROWS]]
    caption = "All trips together, in-sample" + ", with 95% intervals over the networks" * (none["networks"] > 1)
    section.tables.append(Table(caption, ["scheme", "vehicle-hours a day", HOURS_SAVED], body, folded=len(body) > 15))
    _add_zones(study, section, digits)
    yield section


def _words(study: Study, none: Record, perfect: Record) -> list[str]:
    cell, digits = study.cells[0], hour_digits(none)
    departures = range(cell.outline.periods)[study.departures]
    minutes = len(departures) * cell.outline.steps_per_period * (cell.outline.step_seconds or 0) / 60
    answer = (
        f"The {_trips(none['trips'])} trips take {number(none['vehicle_hours'], digits)} vehicle-hours a day with "
        f"no information. Knowing every link's present time saves {hours_saved(perfect)} of them, in-sample."
    )
    if len(study.cells) > 1:
        answer += f" That is for the first networks ({cell_names(study)[0]}); vehicle_hours.csv has all."
    method = (
        f"The trip table is taken as one day's vehicles, which set out evenly over {minutes:,g} minutes. "
        "Their choice of route is taken to slow no road."
    )
    if none["trips_within_zones"]:
        method += f" Another {_trips(none['trips_within_zones'])} trips stay within a zone, and are not counted."
    if none["trips_left_out"]:
        method += (
            f" Another {_trips(none['trips_left_out'])} trips have no route, or lie outside the config's origins "
            "and destinations, and are not counted."
        )
    return [answer, method, *(study.trip_table.doubts if study.trip_table else ())]


def _trips(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"


def _add_zones(study: Study, section: Section, digits: int) -> None:
    rows = [row for row in read_table(study.out / "zones.csv") if (row["cell"], scheme_label(row)) == (0, "perfect")]
    rows.sort(key=lambda row: -row[SAVED])
    body = [
        [row["zone"], _trips(row["trips"]), with_interval(row, SAVED, digits), number(row["value_seconds"])]
        for row in rows[:MOST_ZONES]
    ]
    caption = "The zones whose departing trips gain most from perfect information, in-sample (zones.csv has all)"
    section.tables.append(Table(caption, ["zone", "trips", HOURS_SAVED, "seconds saved a trip"], body))
    topology = first_network(study).topology()
    if "xy" not in topology:
        section.paragraphs.append("The network has no coordinates, so there is no map of its zones.")
        return
    positions = index_ids(topology["node"].tolist())
    figure = zone_map(
        topology,
        [positions[row["origin"]] for row in rows],
        [row["zone"] for row in rows[:MOST_ZONES]],
        (HOURS_SAVED, [row[SAVED] for row in rows]),
        ("seconds saved a trip", [row["value_seconds"] for row in rows]),
    )
    caption = (
        "What perfect information saves the trips that start in each zone, in-sample. A circle's area gives the "
        "zone's total, and its colour the saving of one trip. The zones that gain most are named."
    )
    section.pictures.append(Picture("zones", caption, figure))
