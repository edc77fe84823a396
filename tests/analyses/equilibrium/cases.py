"""Small problems whose answers are known, and random ones."""

import numpy as np
import pandas as pd


def trips(*rows):
    return pd.DataFrame(rows, columns=["from", "to", "volume"])


def linear(days):
    """Roads from [(probability, [(from, to, a, b)])], where a link takes a + b x."""
    rows = [
        (link, tail, head, day, chance, fixed or 1e-9, (fixed or 1e-9) / slope, 1, 1)
        for day, (chance, links) in enumerate(days)
        for link, (tail, head, fixed, slope) in enumerate(links)
    ]
    columns = ["link", "from", "to", "day", "probability", "free_flow", "capacity", "b", "power"]
    return pd.DataFrame(rows, columns=columns)


TWO_ROUTES = linear([(chance, [("a", "b", 19, slope), ("a", "b", 21, 2)]) for chance, slope in ((0.8, 1), (0.2, 3))])
BRAESS = linear(
    [(0.5, [(1, 3, 0, 10), (4, 2, 0, 10), (1, 4, 50, 1), (3, 2, 50, 1), (3, 4, bridge, 1)]) for bridge in (10, 100)]
)
QUEUE = pd.DataFrame(
    [("A", 0, 0.75, 10, 120), ("B", 0, 0.75, 20, np.inf), ("A", 1, 0.25, 10, 60), ("B", 1, 0.25, 20, np.inf)],
    columns=["link", "day", "probability", "free_flow", "capacity"],
).assign(**{"from": "a", "to": "b"})


def random_case(seed, periods=1, times=(1, 2, 3, 5), nodes=5, days=3):
    """A ring with chords, whose days start alike and part at random."""
    rng = np.random.default_rng(seed)
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(nodes + 2)]
    chances, rows = rng.dirichlet(np.full(days, 5)), []
    for link, (tail, head) in enumerate(ends):
        time, capacity, b, power = (
            rng.choice(times),
            rng.uniform(100, 400),
            rng.choice([0, 0.15, 1]),
            rng.choice([0.5, 1, 2.7, 4]),
        )
        for day in range(days):
            cut_from = rng.integers(periods) if rng.random() < 0.3 else periods
            rows += [
                (link, tail, head, period, day, chances[day], time, capacity / (1 + 2 * (period >= cut_from)), b, power)
                for period in range(periods)
            ]
    columns = ["link", "from", "to", "period", "day", "probability", "free_flow", "capacity", "b", "power"]
    pairs = [(*rng.choice(nodes, 2, replace=False), rng.uniform(20, 150)) for _ in range(4)]
    return pd.DataFrame(rows, columns=columns), trips(*pairs)


def imbalance(flow, demand):
    """The most vehicles that any node gains or loses on any day. `flow` is (link, day) in vehicles."""
    net = flow.to_pandas()
    gained = net.groupby(flow["to"].values).sum().sub(net.groupby(flow["from"].values).sum(), fill_value=0)
    ending = demand.groupby("to").volume.sum().sub(demand.groupby("from").volume.sum(), fill_value=0)
    return np.abs(gained.values - ending.reindex(gained.index, fill_value=0).values[:, None]).max()
