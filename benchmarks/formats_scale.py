"""Ten times the links should cost at most 12 times the processor time and memory, in each network format.

Each read is in a fresh process, which has read a tiny town first so that no library's loading is counted.
Arguments name the formats; by default all.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import announce

sys.path.append(str(Path(__file__).parent.parent / "tests" / "readers"))
SIDES = {"tiny": 3, "small": 32, "large": 100}  # of the grid
MOST_RATIO = 12


def resident(name: str) -> int:
    return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) * 1024


def measure(tiny: str, path: str, repeats: str) -> None:
    """Prints the least processor seconds, and the bytes that the first read added at its peak."""
    from stdroute.readers.detect import import_files

    options = {"days": 1, "periods": 1}
    import_files([tiny], options)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before, seconds, peaks = resident("VmRSS"), [], []
    for _ in range(int(repeats)):
        start = time.process_time()
        import_files([path], options)
        seconds.append(time.process_time() - start)
        peaks.append(resident("VmHWM") - before)
    print(min(seconds), peaks[0])


def main(names: list[str]) -> None:
    from towns import WRITERS, Town

    announce()
    towns, failed = {size: Town(side) for size, side in SIDES.items()}, []
    small, large = (len(towns[size].car_links) for size in ("small", "large"))
    print(f"{small:,} links, then {large:,}")
    for name in names or WRITERS:
        with tempfile.TemporaryDirectory() as scratch:
            paths = {size: WRITERS[name](town, Path(tempfile.mkdtemp(dir=scratch))) for size, town in towns.items()}
            commands = (
                [sys.executable, __file__, "--measure", paths["tiny"], paths[size], repeats]
                for size, repeats in (("small", "3"), ("large", "1"))
            )
            (seconds, memory), (more_seconds, more_memory) = (
                map(float, subprocess.check_output(command).split()) for command in commands
            )
        times, memories = more_seconds / seconds, more_memory / memory
        print(
            f"{name:12} {more_seconds:5.2f} s ({times:4.1f}x)  {more_memory / 1e6:4.0f} MB ({memories:4.1f}x)",
            flush=True,
        )
        if max(times, memories) > MOST_RATIO:
            failed.append(name)
    if failed:
        raise SystemExit(f"Over {MOST_RATIO} times: {', '.join(failed)}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main(sys.argv[1:])
