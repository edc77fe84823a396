"""Held-out savings on the Aarhus mornings by month, with repeats kept and taken as gaps. It needs AARHUS_DATA.

Release 1.0.0's `forecast` drives the same days in a process of its own, timed on the same draws.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import first_release

import stdroute
from stdroute.schemes import Delayed, NoInformation
from stdroute.store.network_file import save_network

DESTINATIONS, DEPARTURES, LAGS = (2656, 3989, 4371), slice(6, 24), (0, 1, 3)


def folds(network: stdroute.Network) -> list[tuple[stdroute.Network, stdroute.Network]]:
    days = network.day_ids
    return [(network.select_days(days[days != day]), network.select_days([day])) for day in days]


def first_forecast(folder: Path) -> None:
    """This runs under the first release."""
    from stdroute.heldout.driving import Driver, drive, schedules
    from stdroute.heldout.folds import Fold

    network, drawn, means = stdroute.read_network(folder / "network.zarr"), np.load(folder / "drawn.npy"), []
    for (train, test), times in zip(folds(network), drawn, strict=True):
        fold = Fold(train, test, {})
        forecaster, scored = fold.forecaster("forecast", Delayed(0)), replace(test, travel_time=times)
        drivers = [Driver(test, test.node_position(node), forecaster) for node in DESTINATIONS]
        trips = [
            drive(scored, fold.test.travel_time, forecaster, drivers, schedules(Delayed(lag), test)) for lag in LAGS
        ]
        means.append([own[np.isfinite(own) & (own > 0)].mean() for own in np.array(trips)[:, :, DEPARTURES]])
    np.save(folder / "means.npy", np.array(means).T)


def compare(network: stdroute.Network) -> None:
    from stdroute.analyses.held_out.folds import Fold, RoadGraphs
    from stdroute.analyses.held_out.news import schedules
    from stdroute.analyses.held_out.splits import Split
    from stdroute.analyses.held_out.tables import sampling_of

    runs = {name: (NoInformation(), name) for name in ("baseline", "mean", "clairvoyant")}
    runs |= {(name, lag): (Delayed(lag), name) for name in ("forecast", "persistence") for lag in LAGS}
    ends, roads, rows, drawn = [network.node_position(node) for node in DESTINATIONS], RoadGraphs(network), [], []
    for train, test in folds(network):
        fold = Fold(train, test, roads)
        trips = [fold.trips(scheme, schedules(scheme, test), method, ends) for scheme, method in runs.values()]
        rows.append([np.concatenate(own, axis=2)[:, DEPARTURES] for own in trips])
        drawn.append(fold.held_out.network.travel_time)
    times = dict(zip(runs, np.array([[own[own > 0].mean() for own in row] for row in rows]).T, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        save_network(Path(folder) / "network.zarr", network)
        np.save(Path(folder) / "drawn.npy", drawn)
        subprocess.run([sys.executable, __file__, folder], env=first_release(), check=True)
        times |= {("first", lag): own for lag, own in zip(LAGS, np.load(Path(folder) / "means.npy"), strict=True)}
    sampling = sampling_of(Split(split="leave-one-out"), 1 - network.measured.mean())
    print(f"{1 - network.measured.mean():.1%} gaps")
    for month in ("2014-08", "2014-09", "2014"):
        own = {name: values[None, np.char.startswith(network.day_ids, month)] for name, values in times.items()}
        base, saved = own["baseline"], own["baseline"] - own["clairvoyant"]

        def shown(part: np.ndarray, whole: np.ndarray = base) -> str:
            return "{:.2f} ({:.2f} to {:.2f})".format(*sampling.percent(part, whole))

        print(f"{month}: {base.size} days, {10 * base.mean():.0f} s; clairvoyant {shown(saved)}")
        for lag in LAGS:
            time = own["forecast", lag]
            leads = ", ".join(f"over {name} {shown(own[name, lag] - time)}" for name in ("persistence", "first"))
            print(f"  lag {lag}: {shown(base - time)}, {leads}, share {shown(base - time, saved)}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        first_forecast(Path(sys.argv[1]))
    else:
        files = [Path(os.environ["AARHUS_DATA"]) / name for name in ("mornings.csv.gz", "trafficMetaData.csv")]
        for options in ({}, {"stuck_run": 3}):
            compare(stdroute.read_network(*files, window="05:00-08:00", step_seconds=10, **options))
