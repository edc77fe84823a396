"""The section on where to put sensors or signs."""

from collections.abc import Iterator

from stdroute.analyses.placement.settings import Placement
from stdroute.errors import counted
from stdroute.report import figures
from stdroute.report.maps import network_map
from stdroute.report.parts import MOST_ROWS, SAVED, Chapter, Picture, Section, Table, grouped, lead, with_interval
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import first_network, table_rows
from stdroute.sweep.study.tasks import destinations_of


def sections(study: Study) -> Iterator[Section]:
    settings = study.section(Placement)
    (device, site, everywhere), hops = settings.device, settings.sign_hops
    curves, ranked = table_rows(study, "placement", cell=0), table_rows(study, settings.of, cell=0)
    if not ranked:
        return
    sample = ranked[0]["sample"]
    start = {settings.of: 0, "saving_percent": 0, "saving_percent_high": 0}
    figure = figures.curves(
        {name: [start, *rows] for name, rows in grouped(curves, "choice").items()},
        settings.of,
        "saving_percent",
        f"{site}s with a {device}",
        SAVED,
    )
    what = "signs" if hops else "radio coverage"
    pictures = [Picture("placement", f"The {sample} value of {what}, by how the {site}s are chosen.", figure)]
    topology = first_network(study).topology()
    if "xy" in topology:
        positions = {str(place): at for at, place in enumerate(topology[site].tolist())}
        marked = [positions[row[site]] for row in ranked]
        drawn = network_map(topology, destinations_of(study, study.cells[0]), marked, signs=bool(hops))
        pictures.append(Picture(f"{device}_map", f"The chosen {site}s, with the first few numbered by rank.", drawn))
    how = (
        "on the earlier days, and scored on the later ones, held out"
        if sample == "held-out"
        else "and scored in-sample"
    )
    first, columns = ranked[0], ["node"] if hops else ["link", "from", "to"]
    ends = "" if hops else f", from {first['from']} to {first['to']}"
    where = "On the first network, the" if study.cells[0].replicates > 1 else "The"
    words = [f"{where} best place for a first {device} is {site} {first[site]}{ends}."]
    for share in (50, 80):
        count = next((row["rank"] for row in ranked if row["share_of_full_percent"] >= share), None)
        needed = (
            f"more than the {len(ranked)} placed"
            if count is None
            else f"{count} of the {counted(first[site + 's'], site)}"
        )
        words.append(f"{share}% of what {everywhere} saves takes {needed}.")
    body = [
        [
            str(row["rank"]),
            *(row[name] for name in columns),
            *(with_interval(row, name) for name in ("saving_percent", "share_of_full_percent")),
        ]
        for row in ranked[:MOST_ROWS]
    ]
    header = ["rank", *columns, "time saved so far, %", f"share of {everywhere}, %"]
    table = Table(f"The {site}s in order ({sample})", header, body, len(columns) + 1, folded=len(body) > 15)
    yield lead(*words, f"These values are {sample}.")
    method = f"{site.capitalize()}s were chosen one at a time, each to save the most, {how}."
    method += f" A sign shows the present times of the links within {counted(hops, 'hop')}." if hops else ""
    yield Section(Chapter.DECISIONS, f"Where to put {settings.of}", [method], pictures=pictures, tables=[table])
