"""The chosen places, and the value of each number of them."""

from collections.abc import Mapping

import numpy as np

from stdroute.analyses.placement.settings import Placed, Placement
from stdroute.model.network import Array
from stdroute.statistics.intervals import percent
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import Results
from stdroute.sweep.study.tabulating import cell_columns, first_network
from stdroute.sweep.study.tasks import network_of


def write_tables(results: Results[Placed]) -> None:
    study, curves, ranked = results.study, [], []
    placed_of = study.section(Placement).of
    for cell, placed in results.sums():
        none, full, baseline = np.array(placed["none"]), np.array(placed["all"]), np.array(placed["baseline"])
        names = cell_columns(study)[cell] | {"network": network_of(study, cell, 0).id, "sample": placed["sample"]}
        topology = first_network(study, cell).topology()
        for choice, count, times in placed["curves"]:
            values = percent(baseline - times, baseline).columns("saving_percent")
            values |= percent(none - times, none).columns("value_percent")
            values |= percent(none - times, none - full).columns("share_of_full_percent")
            curves.append(names | {"choice": choice, placed_of: count} | values)
            if choice == "greedy":
                at = placed["order"][count - 1]
                place = {"node": topology["node"][at].item()} if placed_of == "signs" else _link(topology, at)
                ranked.append(names | {"rank": count} | place | values)
    results.write("placement", curves)
    results.write(placed_of, ranked)


def _link(topology: Mapping[str, Array], link: int) -> Record:
    tail, head = topology["node"][topology["ends"][link]].tolist()
    return {"link": topology["link"][link].item(), "from": tail, "to": head}
