"""The sections for held-out days, and for networks that come from files."""

from collections.abc import Iterator

from stdroute.report import figures
from stdroute.report.maps import network_map
from stdroute.report.parts import (
    MOST_ROWS,
    Picture,
    Section,
    Table,
    as_value,
    cell_labels,
    grouped,
    number,
    scheme_label,
    side_by_side,
    with_interval,
)
from stdroute.report.value import AXIS_LABELS, ENDS, MOST_CELLS, SAVED, lag_and_coverage_series
from stdroute.statistics.reading import cell_columns
from stdroute.statistics.tables import read_table
from stdroute.store.store import Store
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import destinations_of, list_networks

_METHODS = {
    "forecast": "re-plans on a regression, blended with similar days where that helps within the training days",
    "regression": "re-plans on a regression that is pooled over the links and reaches along the network",
    "similar": "re-plans on the mean of the training days that are most like today so far",
    "persistence": "re-plans on the mean plus 0.8 to the power of the periods ahead, times the latest deviation",
    "mean": "routes on historical means, whatever the news",
}


def held_out(study: Study) -> Iterator[Section]:
    settings = study.config.held_out
    if settings is None:
        return
    rows, labels = list(read_table(study.out / "held_out.csv")), cell_labels(cell_columns(study))
    first = ([row for row in own if row["cell"] == 0] for own in (read_table(study.out / "summary.csv"), rows))
    pairs, pictures = side_by_side(*first), []
    series = {"held-out": [as_value(pair[1]) for pair in pairs], "in-sample": [pair[0] for pair in pairs]}
    both = [lag_and_coverage_series(own, labels) for own in series.values()]
    for name in both[0]:
        lines = {title: own[name][labels[0]] for title, own in zip(series, both, strict=True)}
        figure = figures.curves(lines, "x", "value_percent", AXIS_LABELS[name], SAVED)
        pictures.append(Picture(f"held_out_{name}", f"Value against {name}, for {labels[0]}. {ENDS[name]}", figure))
    columns = {
        "saving_percent": "time saved, %",
        "share_of_clairvoyant_percent": "share of clairvoyant saving, %",
        "lead_over_persistence_percent": "lead over persistence, points",
    }
    body = [
        [labels[row["cell"]]] * (len(labels) > 1)
        + [
            scheme_label(row),
            row["method"],
            f"{row['train_days']:,}",
            *(with_interval(row, name, 2) for name in columns),
        ]
        for row in rows[:MOST_ROWS]
    ]
    header = ["networks"] * (len(labels) > 1) + ["scheme", "method", "training days", *columns.values()]
    days = "is drawn afresh" if settings.split == "fresh" else f"is left out of the training days ({settings.split})"
    paragraphs = [
        f"Each held-out day {days}, and reveals only what the scheme covers. The traveller "
        f"{_METHODS[settings.methods[0]]}. Savings are against the best routes without news, chosen on the training "
        "days. Lag 0 knows a period's average at its start, so a real service is at least one period late."
    ]
    if any(cell.outline.has_gaps for cell in study.cells):
        paragraphs.append(
            "In a gap in the readings the traveller learns nothing, and trips are timed on a random draw that fits "
            "the day's other readings. So the values are those of the sensors as they are, gaps included."
        )
    if any(row["interval_over"] == "days" and "=random" in row["parameter"] for row in rows):
        paragraphs.append(
            "Where random links are drawn only once, the interval holds for those links alone. Add draws."
        )
    table = Table("Every cell and method, held-out", header, body, len(header) - 4, folded=True)
    yield Section("Days not seen", paragraphs, pictures=pictures, tables=[table])


def history(study: Study) -> Iterator[Section]:
    settings = study.config.held_out
    if settings is None or len(settings.splits) < 2:
        return
    rows = [row for row in read_table(study.out / "held_out_overall.csv") if row["method"] == settings.methods[0]]
    series = {scheme_label(own[0]): own for own in grouped(rows, "scheme", "parameter").values()}
    series = dict([item for item in series.items() if item[0] != "none"][:MOST_CELLS])
    figure = figures.curves(series, "train_days", "saving_percent", "training days", SAVED)
    counts, (axes,) = sorted({row["train_days"] for row in rows}), figure.axes
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{count:,}" for count in counts])
    axes.minorticks_off()
    values = {name: {row["train_days"]: row for row in own} for name, own in series.items()}
    gains = {name: [own[count]["saving_percent"] for count in (counts[0], counts[-1])] for name, own in values.items()}
    name = max(gains, key=lambda name: gains[name][1] - gains[name][0])
    words = (
        f"From {counts[0]:,} to {counts[-1]:,} training days, the scheme that gains most is {name}: it saves "
        f"{number(gains[name][0])}% and then {number(gains[name][1])}%. On a flat line, more history adds nothing."
    )
    body = [
        [name, *(with_interval(own[count], "saving_percent", 2) for count in counts)] for name, own in values.items()
    ]
    yield Section(
        "How much history to keep",
        [words],
        pictures=[
            Picture("history", "Held-out saving, against the best routes without news from the same days.", figure)
        ],
        tables=[
            Table("Time saved, %, by training days", ["scheme", *(f"{count:,}" for count in counts)], body, folded=True)
        ],
    )


def the_network(study: Study) -> Iterator[Section]:
    store, labels = Store(study.store_location), cell_labels(cell_columns(study))
    firsts = grouped(({"cell": n.cell, "id": n.id} for n in list_networks(study) if n.cell < MOST_CELLS), "cell")
    section = Section("The network")
    for index, (entry, *_) in firsts.items():
        quality = store.record("networks", entry["id"]).get("quality")
        if quality is None and index:
            continue
        topology = store.topology(entry["id"])
        if "xy" in topology and not section.pictures:
            figure = network_map(topology, destinations_of(study, study.cells[index]))
            section.pictures.append(
                Picture("map", f"The network of {labels[index]}, with its links drawn straight.", figure)
            )
        if quality:
            section.paragraphs += [note for note in quality["notes"] if note not in section.paragraphs]
            if counts := [[what, f"{count:,}"] for what, count in quality["counts"]]:
                section.tables.append(Table(f"Data quality: {labels[index]}", ["what was found", "count"], counts))
    if section.pictures or section.tables:
        yield section
