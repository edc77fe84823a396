"""What a reader needs to repeat a study."""

import json
import platform
from importlib.metadata import version

from stdroute.solver.sizes import SOLVER_VERSION
from stdroute.statistics.tables import Record
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import scheme_version
from stdroute.version import __version__


def provenance(study: Study) -> Record:
    """Text and numbers only, so that the attributes survive export to netCDF.

    Where the study ran is left out: it changes no result, and an address may hold a secret.
    """
    config = {key: value for key, value in study.document.values.items() if key not in ("cluster", "store", "out")}
    versions = {"stdroute": __version__, "solver": SOLVER_VERSION, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "distributed", "snakemake", "zarr")}
    return {
        "title": study.config.title,
        "seed": study.config.seed,
        "config": json.dumps(config),
        "versions": json.dumps(versions),
        "scheme_versions": json.dumps({name: scheme_version(study, name) for name in study.schemes}),
    }
