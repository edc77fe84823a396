"""The sections for held-out days, and for networks that come from files."""

from collections.abc import Iterator

from stdroute.report import figures
from stdroute.report.headline import held_out_table
from stdroute.report.maps import network_map
from stdroute.report.parts import (
    MOST_ROWS,
    Picture,
    Section,
    Table,
    cell_labels,
    grouped,
    number,
    scheme_label,
    side_by_side,
    with_interval,
)
from stdroute.report.value import AXIS_LABELS, ENDS, MOST_CELLS, MOST_SCHEMES, SAVED, lag_and_coverage_series
from stdroute.statistics.reading import cell_columns
from stdroute.statistics.tables import Record, read_table
from stdroute.store.store import Store
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import destinations_of, list_networks

_METHODS = {
    "forecast": "re-plans on a forecast fitted to the training days",
    "persistence": "re-plans on the mean plus 0.8 to the power of the periods ahead, times the latest deviation",
    "mean": "routes on historical means, whatever the news",
}


def held_out(study: Study) -> Iterator[Section]:
    settings = study.config.held_out
    if settings is None:
        return
    rows, labels = list(read_table(study.out / "held_out.csv")), cell_labels(cell_columns(study))
    method = settings.methods[0]
    pairs = side_by_side(list(read_table(study.out / "summary.csv")), rows)
    inside, outside = ([pair[side] for pair in pairs] for side in (0, 1))
    pairs = [pair for pair in pairs if scheme_label(pair[0]) != "none"][:MOST_SCHEMES]
    series = {"in-sample": [pair[0] for pair in pairs], "held-out": [pair[1] for pair in pairs]}
    chart = figures.bars([scheme_label(pair[0]) for pair in pairs], series, "value_percent", SAVED)
    scope = f"{labels[0]}. Whiskers on held-out values are 95% intervals over {outside[0]['interval_over']}."
    pictures = [Picture("held_out", f"In-sample and held-out value for {scope}", chart)]
    both = [lag_and_coverage_series(own, labels) for own in (inside, outside)]
    for name in both[0]:
        lines = {title: own[name][labels[0]] for title, own in zip(series, both, strict=True)}
        figure = figures.curves(lines, "x", "value_percent", AXIS_LABELS[name], SAVED)
        pictures.append(Picture(f"held_out_{name}", f"Value against {name}. {ENDS[name]}", figure))
    columns = {
        "saved_against_means_percent": "saved against historical means, %",
        "share_of_clairvoyant_percent": "share of clairvoyant saving, %",
        "lead_over_persistence_percent": "lead over persistence, points",
    }
    body = [
        [labels[row["cell"]]] * (len(labels) > 1)
        + [scheme_label(row), row["method"], *(with_interval(row, name, 2) for name in columns)]
        for row in rows[:MOST_ROWS]
    ]
    header = ["networks"] * (len(labels) > 1) + ["scheme", "method", *columns.values()]
    yield Section(
        "What it is worth on days not seen",
        [
            f"Each day is driven with a policy built without it ({settings.split}), and reveals only what the "
            f"scheme covers. The traveller {_METHODS[method]}. These values are the ones to plan on. Lag 0 "
            "knows a period's average at its start, so one period is the least lag that a real service can reach."
        ],
        [(scheme_label(held), _in_words(own, held)) for own, held in pairs],
        pictures,
        [held_out_table(study.out), Table("Every method, held-out", header, body, len(header) - 3, folded=True)],
    )


def _in_words(inside: Record, outside: Record) -> str:
    value = outside["value_percent"]
    seconds = (
        "" if number(outside["value_seconds"]) == "n/a" else f", or {number(abs(outside['value_seconds']))} s a trip"
    )
    text = f"It {'saves' if value >= 0 else 'costs'} {number(abs(value))}% on days not seen{seconds}"
    seeming = number(inside["value_percent"])
    text += "." if seeming == "n/a" else f"; in-sample it seems to save {seeming}%."
    return text + (" The interval includes no saving." if outside["value_percent_low"] <= 0 < value else "")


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
