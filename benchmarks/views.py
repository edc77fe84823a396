"""In-sample solves of schemes with views on one core, beside `radio`, and what their short memory costs."""

import numpy as np
from timing import announce, one_core, race

import stdroute
from stdroute.model.generators import Generator, IncidentNetwork, RandomNetwork
from stdroute.sweep.study.tasks import seeded

CASES = {
    "random: 500 nodes, 100 periods, 300 days": RandomNetwork(nodes=500, periods=100),
    "incidents: 500 nodes, as by default": IncidentNetwork(nodes=500),
}
SMALL = {
    "random: 12 nodes, 10 periods, 50 days": RandomNetwork(nodes=12, periods=10, days=50),
    "incidents: 16 nodes, as by default": IncidentNetwork(nodes=16),
}


def compare(recipe: Generator) -> None:
    network = recipe.draw(seeded(1))
    nodes, links = seeded(2).permutation(network.nodes), seeded(3).permutation(network.links)
    schemes = {"radio": "radio:links=" + "+".join(map(str, links[: network.links // 10]))}
    schemes |= {f"ahead:hops={hops}": f"ahead:hops={hops}" for hops in (1, 2, 4, 8)}
    for count, hops in (1, 2), (10, 2), (100, 2), (10, 1), (10, 4), (10, 8):
        schemes[f"{count} signs, hops={hops}"] = f"signs:nodes={'+'.join(map(str, nodes[:count]))},hops={hops}"
    ways = {name: lambda scheme=scheme: stdroute.solve(network, 0, scheme) for name, scheme in schemes.items()}
    times = race(ways, rounds=3)
    print(" ", network)
    for name, seconds in times.items():
        print(f"  {name:20} {1e3 * seconds:7.1f} ms ({seconds / times['radio']:.1f}x)", flush=True)


def forgetting(recipe: Generator, networks: int = 20) -> None:
    """Mean steps of the trips to node 0 that leave in period 0, and the bounds that `certify` puts on the best."""
    drawn = [recipe.draw(seeded(seed)) for seed in range(networks)]
    trips = [(network, origin) for network in drawn for origin in range(1, network.nodes)]
    for scheme in ("none", "ahead:hops=1", "ahead:hops=2", "signs:nodes=1+2+3,hops=2"):
        found = [stdroute.certify(network, origin, 0, scheme, time_limit=2) for network, origin in trips]
        own, lower, upper = np.mean([(each.heuristic, each.lower, each.upper) for each in found], axis=0)
        print(f"  {scheme:26} {own:.3f}, the best {lower:.3f} to {upper:.3f}", flush=True)


if __name__ == "__main__":
    one_core()
    announce()
    for title, case in CASES.items():
        print(title)
        compare(case)
    for title, case in SMALL.items():
        print(title)
        forgetting(case)
