"""The chosen links, and the value of each number of them."""

import numpy as np

from stdroute.analyses.placement.settings import Placed
from stdroute.statistics.intervals import percent
from stdroute.sweep.study.analysis import Results
from stdroute.sweep.study.tabulating import cell_columns, first_network
from stdroute.sweep.study.tasks import network_of


def write_tables(results: Results[Placed]) -> None:
    study, curves, sensors = results.study, [], []
    for cell, placed in results.sums():
        none, full, baseline = np.array(placed["none"]), np.array(placed["all"]), np.array(placed["baseline"])
        names = cell_columns(study)[cell] | {"network": network_of(study, cell, 0).id, "sample": placed["sample"]}
        topology = first_network(study, cell).topology()
        for choice, count, times in placed["curves"]:
            values = percent(baseline - times, baseline).columns("saving_percent")
            values |= percent(none - times, none).columns("value_percent")
            values |= percent(none - times, none - full).columns("share_of_full_percent")
            curves.append(names | {"choice": choice, "sensors": count} | values)
            if choice == "greedy":
                link = placed["order"][count - 1]
                tail, head = topology["node"][topology["ends"][link]].tolist()
                sensors.append(
                    names | {"rank": count, "link": topology["link"][link].item(), "from": tail, "to": head} | values
                )
    results.write("placement", curves)
    results.write("sensors", sensors)
