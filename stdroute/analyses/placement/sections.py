"""The section on where to put sensors."""

from collections.abc import Iterator

from stdroute.errors import counted
from stdroute.report import figures
from stdroute.report.maps import network_map
from stdroute.report.parts import MOST_ROWS, SAVED, Chapter, Picture, Section, Table, grouped, lead, with_interval
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import first_network, table_rows
from stdroute.sweep.study.tasks import destinations_of


def sections(study: Study) -> Iterator[Section]:
    curves, ranked = table_rows(study, "placement", cell=0), table_rows(study, "sensors", cell=0)
    if not ranked:
        return
    sample = ranked[0]["sample"]
    start = {"sensors": 0, "saving_percent": 0, "saving_percent_high": 0}
    figure = figures.curves(
        {name: [start, *rows] for name, rows in grouped(curves, "choice").items()},
        "sensors",
        "saving_percent",
        "links with a sensor",
        SAVED,
    )
    pictures = [Picture("placement", f"The {sample} value of radio coverage, by how its links are chosen.", figure)]
    topology = first_network(study).topology()
    if "xy" in topology:
        positions = {str(link): at for at, link in enumerate(topology["link"].tolist())}
        drawn = network_map(
            topology, destinations_of(study, study.cells[0]), [positions[row["link"]] for row in ranked]
        )
        pictures.append(Picture("sensor_map", "The chosen links, with the first few numbered by rank.", drawn))
    how = (
        "on the earlier days, and scored on the later ones, held out"
        if sample == "held-out"
        else "and scored in-sample"
    )
    first = ranked[0]
    words = [f"The best place for a first sensor is link {first['link']}, from {first['from']} to {first['to']}."]
    for share in (50, 80):
        count = next((row["rank"] for row in ranked if row["share_of_full_percent"] >= share), None)
        needed = (
            f"more than the {len(ranked)} placed"
            if count is None
            else f"{count} of the {counted(ranked[0]['links'], 'link')}"
        )
        words.append(f"{share}% of what full coverage saves takes {needed}.")
    body = [
        [
            str(row["rank"]),
            row["link"],
            row["from"],
            row["to"],
            *(with_interval(row, name) for name in ("saving_percent", "share_of_full_percent")),
        ]
        for row in ranked[:MOST_ROWS]
    ]
    header = ["rank", "link", "from", "to", "time saved so far, %", "share of full coverage, %"]
    table = Table(f"The links in order ({sample})", header, body, 4, folded=len(body) > 15)
    yield lead(*words, f"These values are {sample}.")
    method = f"Links were chosen one at a time, each to save the most, {how}."
    yield Section(Chapter.DECISIONS, "Where to put sensors", [method], pictures=pictures, tables=[table])
