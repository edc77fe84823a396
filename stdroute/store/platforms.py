"""What computed a stored result, so that a difference between two stores can be traced to its cause."""

import os
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from platform import machine

import numpy as np

from stdroute.version import __version__

#: The processor and the versions, by name. It is empty for a record from before these were kept.
Platform = dict[str, str]
PROCESSOR = "processor"
_KERNEL_SETTINGS = ("OPENBLAS_CORETYPE", "MKL_CBWR", "MKL_ENABLE_INSTRUCTIONS", "NUMBA_CPU_NAME")


@cache
def this_platform() -> Platform:
    """NumPy, BLAS and Numba each choose their arithmetic by the processor, unless a variable overrules them."""
    model, built = machine(), np.show_config("dicts")
    with suppress(OSError, IndexError):
        model = Path("/proc/cpuinfo").read_text().split("model name")[1].partition("\n")[0].strip("\t :")
    features = built.get("SIMD Extensions", {}).get("found") or []
    settings = [f"{name}={os.environ[name]}" for name in _KERNEL_SETTINGS if name in os.environ]
    blas = built.get("Build Dependencies", {}).get("blas", {})
    return {
        PROCESSOR: ", ".join([model, *features[-1:], *settings]),
        "stdroute": __version__,
        **{name: version(name.lower()) for name in ("NumPy", "SciPy", "Numba")},
        "BLAS": f"{blas.get('name')} {blas.get('version')}",
    }


def differences(one: Platform, other: Platform) -> str:
    unlike = (name for name in one if one[name] != other.get(name))
    return " and ".join(f"{name} ({one[name]} against {other.get(name)})" for name in unlike)


def why_different(one: Platform, other: Platform) -> str:
    """The cause of a difference between results of these platforms, and its remedy."""
    if not (one and other):
        return (
            "An earlier release made one, and noted neither its processor nor its libraries; either can be the cause. "
            "Leave one out, or run it again in a new folder."
        )
    if not (unlike := differences(one, other)):
        return (
            "The same kind of processor and the same versions made both. Check that any scheme or generator of your "
            "own gives the same result each time, and run one again in a new folder."
        )
    remedy = "on the other's kind of processor" if one[PROCESSOR] != other[PROCESSOR] else "with the other's versions"
    return f"They differ in {unlike}. Leave one out, or run it again in a new folder {remedy}."
