"""The section that gives a city's vehicle-hours, and the zones that gain most."""

import math
from collections.abc import Iterator
from typing import Literal

from stdroute.analyses.in_sample.city import HOURS_SAVED, counts_vehicles, hour_digits, hours_saved
from stdroute.analyses.in_sample.settings import IN_SAMPLE_WARNING
from stdroute.model.network import index_ids
from stdroute.report.maps import zone_map
from stdroute.report.parts import MOST_ROWS, Chapter, Picture, Section, Table, lead, number, scheme_label, with_interval
from stdroute.statistics.tables import Record
from stdroute.sweep.study.services import period_seconds, service_name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, first_network, first_rows

TITLE = "Across the city"
MOST_ZONES = 10
SAVED = "vehicle_hours_saved"


def across_the_city(study: Study, sample: Literal["in-sample", "held-out"]) -> Iterator[Section]:
    if not counts_vehicles(study):
        return
    prefix = "held_out_" if sample == "held-out" else ""
    rows = first_rows(study, f"{prefix}vehicle_hours")
    none, perfect = (next(row for row in rows if scheme_label(row) == name) for name in ("none", "perfect"))
    section, digits = Section(Chapter.SCOPE, TITLE), hour_digits(none)
    if math.isnan(none["vehicle_hours"]):
        section.paragraphs.append("The network does not say how long its clock step is, so its hours are unknown.")
        yield section
        return
    informed = [row for row in rows if row is not none]
    body = [[service_name(study, row), number(row["vehicle_hours"], digits), hours_saved(row)] for row in informed]
    header = ["service", "vehicle-hours a day", HOURS_SAVED]
    answer = lead(_answer(study, none, perfect))
    answer.tables.append(
        Table(f"All trips, {sample}, with 95% intervals", header, body[:MOST_ROWS], folded=len(body) > 15)
    )
    if sample == "in-sample":
        answer.paragraphs.append(IN_SAMPLE_WARNING)
    yield answer
    section.paragraphs += _method(study, none)
    _add_zones(study, section, f"{prefix}zones", digits)
    yield section


def _answer(study: Study, none: Record, perfect: Record) -> str:
    where = "In-sample" if none["sample"] == "in-sample" else "On days that the routes were not planned from"
    answer = (
        f"{where}, the city's {_trips(none['trips'])} trips take {number(none['vehicle_hours'], hour_digits(none))} "
        f"vehicle-hours a day. Live news of every link saves {hours_saved(perfect)} of them, if those who change "
        "route slow no road."
    )
    if len(study.series) > 1:
        answer += f" That is for the first networks ({cell_names(study)[0]}); the tables have all."
    elif study.config.design:
        answer += " That is the average over the ranges; the tables have each point."
    return answer


def _method(study: Study, none: Record) -> list[str]:
    cell = study.cells[0]
    minutes = len(range(cell.outline.periods)[study.departures]) * (period_seconds(cell) or 0) / 60
    where = " at the first point of the ranges" if study.config.design else ""
    method = (
        f"The trip table is taken as one day's vehicles, which set out evenly over {minutes:,g} minutes{where}. "
        "Their choice of route is taken to slow no road."
    )
    if none["trips_within_zones"]:
        method += f" Another {_trips(none['trips_within_zones'])} trips stay within a zone, and are not counted."
    if none["trips_left_out"]:
        method += (
            f" Another {_trips(none['trips_left_out'])} trips have no route, or lie outside the config's origins "
            "and destinations, and are not counted."
        )
    return [method, *(study.trip_table.doubts if study.trip_table else ())]


def _trips(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"


def _add_zones(study: Study, section: Section, table: str, digits: int) -> None:
    rows = [row for row in first_rows(study, table, "zone", "origin") if scheme_label(row) == "perfect"]
    sample = rows[0]["sample"]
    rows.sort(key=lambda row: -row[SAVED])
    body = [
        [row["zone"], _trips(row["trips"]), with_interval(row, SAVED, digits), number(row["value_seconds"])]
        for row in rows[:MOST_ZONES]
    ]
    caption = f"The zones whose trips gain most from live news of every link, {sample} ({table}.csv has all)"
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
        f"What live news of every link saves the trips that start in each zone, {sample}. A circle's area gives the "
        "zone's total, and its colour the saving of one trip. The zones that gain most are named."
    )
    section.pictures.append(Picture("zones", caption, figure))
