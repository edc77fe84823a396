"""Ten times the links, in each format of readings and trips: at most 12 times the processor time and the memory.

A matrix has ten times the cells. Each file is read in a fresh process, after a tiny one has loaded the libraries.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from timing import announce

from stdroute.readers.detect import import_files
from stdroute.readers.trips.weights import read_weights

LINKS, ZONES, MOST = 500, 400, 12
STAMPS = [f"2026-03-0{day} 07:{minute:02}" for day in (2, 3) for minute in range(0, 60, 5)]


def readings(folder: Path, links: int, layout: str) -> list[Path]:
    """A long road, with each side of a segment as a link."""
    link = np.arange(links)
    tails, heads = link // 2 + link % 2, link // 2 + 1 - link % 2
    seconds = np.random.default_rng(0).uniform(50, 90, (links, len(STAMPS))).round(1)
    if layout == "SUMO edge data":
        return simulated(folder, tails, heads, seconds)
    table = pd.DataFrame({"link": link, "from": tails, "to": heads})
    if layout == "direction, snapped":
        table = pd.DataFrame({"link": link // 2, "direction": np.where(link % 2, "west", "east")})
        table = table.assign(from_x=tails / 100, from_y=45, to_x=heads / 100, to_y=45)
    table.to_csv(folder / "links.csv", index=False)
    keys, path = table.filter(["link", "direction"]), folder / "times_seconds.txt"
    wide = keys.join(pd.DataFrame(seconds, columns=STAMPS))
    rows = wide.melt(list(keys), var_name="timestamp", value_name="travel_time")
    if layout == "JSON Lines":
        rows.to_json(path, orient="records", lines=True)
    else:
        (wide if layout == "a column for each time" else rows).to_csv(path, index=False)
    return [path, folder / "links.csv"]


def simulated(folder: Path, tails: np.ndarray, heads: np.ndarray, seconds: np.ndarray) -> list[Path]:
    lines = [
        f'<edge id="{link}" from="{tail}" to="{head}"><lane index="0" speed="14" length="700"/></edge>'
        for link, (tail, head) in enumerate(zip(tails, heads, strict=True))
    ]
    onward = ((link, link + 2 - 4 * (link % 2)) for link in range(len(tails)))
    lines += [f'<connection from="{link}" to="{to}" fromLane="0" toLane="0"/>' for link, to in onward]
    (folder / "road.net.xml").write_text("\n".join(["<net>", *lines, "</net>"]))
    for day, times in enumerate(np.split(seconds, 2, axis=1)):
        intervals = (
            f'<interval begin="{60 * at}" end="{60 * at + 60}">\n'
            + "".join(
                f'<edge id="{link}" sampledSeconds="99" traveltime="{cell}"/>\n' for link, cell in enumerate(cells)
            )
            + "</interval>\n"
            for at, cells in enumerate(times.T)
        )
        (folder / f"run{day}.xml").write_text(f"<meandata>\n{''.join(intervals)}</meandata>")
    return sorted(folder.iterdir())


def trips(folder: Path, zones: int, layout: str) -> list[Path]:
    cells = np.random.default_rng(0).poisson(1, (zones, zones))
    if layout == "OMX":
        with h5py.File(folder / "trips", "w") as file:
            file.create_dataset("data/cars", data=cells, compression="gzip")
    else:
        pd.DataFrame(cells).to_csv(folder / "trips")
    return [folder / "trips"]


def read(files: list[Path]) -> None:
    read_weights(files[0]) if len(files) == 1 else import_files(files, {})


def memory(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def cost(layout: str, scale: float) -> tuple[float, int]:
    """Processor seconds, and the growth of the resident memory to its peak."""
    with tempfile.TemporaryDirectory() as scratch:
        files = []
        for size in (0.01, scale):
            (folder := Path(scratch, str(size))).mkdir()
            if layout in ("OMX", "square table"):
                files.append(trips(folder, round(ZONES * size**0.5), layout))
            else:
                files.append(readings(folder, round(LINKS * size), layout))
        with subprocess.Popen(
            [sys.executable, __file__, json.dumps(files, default=str)], stdout=subprocess.PIPE
        ) as child:
            return json.loads(child.communicate()[0])


def measure(tiny: list[Path], files: list[Path]) -> tuple[float, int]:
    read(tiny)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, start = memory("VmRSS"), time.process_time()
    read(files)
    return time.process_time() - start, memory("VmHWM") - before


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(measure(*([*map(Path, files)] for files in json.loads(sys.argv[1])))))
elif __name__ == "__main__":
    announce()
    worst = 0.0
    for layout in (
        "JSON Lines",
        "a column for each time",
        "direction, snapped",
        "SUMO edge data",
        "square table",
        "OMX",
    ):
        (seconds, held), (more_seconds, more_held) = cost(layout, 1), cost(layout, 10)
        worst = max(worst, more_seconds / seconds, more_held / held)
        print(
            f"{layout:24} {seconds:5.2f} to {more_seconds:5.2f} s ({more_seconds / seconds:4.1f}x), "
            f"{held / 1e6:4.0f} to {more_held / 1e6:4.0f} MB ({more_held / held:4.1f}x)",
            flush=True,
        )
    sys.exit(worst > MOST)
