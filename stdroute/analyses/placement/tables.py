"""The chosen links, and the value of each number of them."""

import numpy as np

from stdroute.statistics.intervals import percent
from stdroute.store.batches import find_network
from stdroute.sweep.run.aggregation import Results, cell_columns


def write(results: Results) -> None:
    cells, store, curves, sensors = cell_columns(results.study), results.store, [], []
    for own in results.steered:
        none, full, topology = (
            np.array(own["none"]),
            np.array(own["all"]),
            find_network(store, own["network"]).topology(),
        )
        for choice, count, times in own["curves"]:
            baseline = np.array(own["baseline"])
            values = percent(baseline - times, baseline).columns("saving_percent")
            values |= percent(none - times, none).columns("value_percent")
            values |= percent(none - times, none - full).columns("share_of_full_percent")
            names = cells[own["cell"]] | {"network": own["network"], "sample": own["sample"]}
            curves.append(names | {"choice": choice, "sensors": count} | values)
            if choice == "greedy":
                link = own["order"][count - 1]
                tail, head = topology["node"][topology["ends"][link]].tolist()
                sensors.append(
                    names | {"rank": count, "link": topology["link"][link].item(), "from": tail, "to": head} | values
                )
    results.write("placement", curves)
    results.write("sensors", sensors)
