"""Least trip times on files that SUMO and AequilibraE wrote, beside those of their own routers.

    python benchmarks/formats_beside.py ENVIRONMENT

ENVIRONMENT is a virtual environment of its own, with `pip install eclipse-sumo aequilibrae`. AequilibraE needs a Python
that can load SQLite extensions, and SpatiaLite (Debian's libsqlite3-mod-spatialite).
"""

import gzip
import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

Trips = dict[tuple[str, str], float]  # seconds, by origin and destination
DESTINATIONS, ORIGINS, TOLERANCE = 10, 30, 0.01


def run(*words: object) -> str:
    return subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True).stdout


def sample(nodes: list[Any]) -> list[tuple[Any, Any]]:
    chosen = np.random.default_rng(0).permutation(nodes).tolist()
    return [(origin, end) for end in chosen[:DESTINATIONS] for origin in chosen[DESTINATIONS:][:ORIGINS]]


def sumo(tools: Path, folder: Path, lanes: int) -> tuple[Path, Trips]:
    """A random town with pavements, signals, turning lanes, one-way streets and no U-turns but at dead ends."""
    net = folder / "town.net.xml.gz"
    shape = "--rand --rand.iterations 400 --rand.bidi-probability 0.8 --rand.min-distance 150 --rand.max-distance 400"
    streets = f"--default.lanenumber {lanes} --random-lanenumber --default.speed 17 --turn-lanes 1 --seed 1"
    junctions = "--sidewalks.guess --crossings.guess --tls.guess --no-turnarounds.except-deadend --no-warnings"
    run(tools / "netgenerate", *f"{shape} {streets} {junctions}".split(), "-o", net)
    with gzip.open(net) as file:
        nodes = [tag.attrib["id"] for tag in ElementTree.parse(file).iter("junction") if tag.get("type") != "internal"]
    pairs = sample(nodes)
    trips = [
        f'<trip id="{at}" type="car" depart="0" fromJunction="{origin}" toJunction="{end}"/>'
        for at, (origin, end) in enumerate(pairs)
    ]
    (folder / "trips.xml").write_text(f'<routes><vType id="car" speedDev="0"/>{"".join(trips)}</routes>')
    # By default the router adds 1.5 s where a driver gives way and 5 s for a U-turn, which are no part of the file.
    flags = "--weights.minor-penalty 0 --weights.turnaround-penalty 0 --junction-taz --write-costs"
    flags += " --ignore-errors --no-warnings --xml-validation never"
    run(tools / "duarouter", "-n", net, "-r", folder / "trips.xml", "-o", folder / "routes.xml", *flags.split())
    found = dict.fromkeys(pairs, np.inf)
    for vehicle in ElementTree.parse(folder / "routes.xml").iter("vehicle"):
        found[pairs[int(vehicle.attrib["id"])]] = float(next(vehicle.iter("route")).attrib["cost"])
    return net, found


def aequilibrae(tools: Path, folder: Path) -> tuple[Path, Trips]:
    trips = json.loads(run(tools / "python", __file__, "--in-aequilibrae", folder / "project").splitlines()[-1])
    return folder / "project", {(str(origin), str(end)): seconds for origin, end, seconds in trips}


def in_aequilibrae(folder: str) -> None:
    """Its own example of Coquimbo, with speeds that differ by direction, and some one-way streets turned round."""
    from aequilibrae.paths import NetworkSkimming
    from aequilibrae.utils.create_example import create_example

    project = create_example(folder, "coquimbo")
    with project.db_connection as database:
        database.execute("UPDATE links SET speed_ab = 30 + 10 * (link_id % 4), speed_ba = 30 + 10 * (link_id % 5)")
        database.execute("UPDATE links SET direction = -1 WHERE direction = 0 AND link_id % 37 = 0")
    project.network.build_graphs(modes=["c"])
    graph = project.network.graphs["c"]
    for side in ("ab", "ba"):
        graph.network[f"seconds_{side}"] = 3.6 * graph.network["distance"] / graph.network[f"speed_{side}"]
    graph.prepare_graph(graph.centroids)
    graph.set_graph("seconds")
    graph.set_skimming(["seconds"])
    graph.set_blocked_centroid_flows(True)
    skimming = NetworkSkimming(graph)
    skimming.execute()
    zones, seconds = graph.centroids.tolist(), skimming.results.skims.matrix["seconds"]
    print(json.dumps([(*pair, seconds[zones.index(pair[0]), zones.index(pair[1])]) for pair in sample(zones)]))
    project.close()


def compare(name: str, path: Path, theirs: Trips, each: bool, **options: float) -> bool:
    """Whether they agree: in `each` trip, or else on average."""
    import stdroute

    network = stdroute.read_network(path, incidents=0, peak=0, periods=1, days=1, **options)
    ids = {str(node): node for node in network.node_ids.tolist()}
    times = {end: stdroute.solve(network, ids[end], "none").expected_time for end in {end for _, end in theirs}}
    ours = np.array([times[end].sel(node=ids[origin]).values[0] for origin, end in theirs]) * network.step_seconds
    wanted = np.array([*theirs.values()])
    routed = np.isfinite(wanted)
    errors, differ = np.abs(ours[routed] - wanted[routed]), np.count_nonzero(np.isfinite(ours) != routed)
    mean, shares = errors.mean() / wanted[routed].mean(), errors / wanted[routed]
    print(
        f"{name}, step {network.step_seconds:g} s: {routed.sum()} trips of {wanted[routed].mean():.0f} s on average. "
        f"The mean difference is {mean:.3%} of that, and the largest {errors.max():.2f} s. The largest share is "
        f"{shares.max():.3%}, of a trip of {wanted[routed][shares.argmax()]:.2f} s. {(~routed).sum()} more have no "
        f"route there, and they disagree on whether there is one for {differ}."
    )
    return not differ and (shares.max() if each else mean) <= TOLERANCE


def main(environment: str) -> None:
    agreed = []
    # Where a turn can be made from several lanes, stdroute times it by the quickest, and duarouter need not.
    for name, writer, same_rule in (
        ("SUMO, one lane", partial(sumo, lanes=1), True),
        ("SUMO, one or two lanes", partial(sumo, lanes=2), False),
        ("AequilibraE", aequilibrae, True),
    ):
        with tempfile.TemporaryDirectory() as scratch:
            path, trips = writer(Path(environment) / "bin", Path(scratch))
            agreed += [compare(name, path, trips, False), compare(name, path, trips, same_rule, step_seconds=0.01)]
    if not all(agreed):
        raise SystemExit(f"Some differ by over {TOLERANCE:.0%}.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    (in_aequilibrae if sys.argv[1] == "--in-aequilibrae" else main)(sys.argv[-1])
