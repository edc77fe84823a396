"""What is traffic information worth to a traveller who can change route?

The names in `__all__` and `stdroute.schemes.__all__` are the public interface. They load on
first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stdroute.version import __version__ as __version__

if TYPE_CHECKING:
    from stdroute import schemes as schemes
    from stdroute.analyses.certify.certificate import Certificate as Certificate
    from stdroute.analyses.certify.certificate import certify as certify
    from stdroute.analyses.equilibrium.assignment import equilibrate as equilibrate
    from stdroute.analyses.held_out.evaluation import evaluate as evaluate
    from stdroute.analyses.held_out.forecaster import Forecaster as Forecaster
    from stdroute.analyses.in_sample.summary import open_summary as open_summary
    from stdroute.cli.from_python import run as run
    from stdroute.errors import InputError as InputError
    from stdroute.model.generators import Generator as Generator
    from stdroute.model.network import Network as Network
    from stdroute.readers.detect import read_network as read_network
    from stdroute.schemes import Coverage as Coverage
    from stdroute.schemes import Scheme as Scheme
    from stdroute.schemes import View as View
    from stdroute.shipped import SNAKEFILE as SNAKEFILE
    from stdroute.solver.city.expected import expected_times as expected_times
    from stdroute.solver.contract import check_scheme as check_scheme
    from stdroute.solver.objectives import Goal as Goal
    from stdroute.solver.objectives import Objective as Objective
    from stdroute.solver.solution import Solution as Solution
    from stdroute.solver.solution import event_collections as event_collections
    from stdroute.solver.solution import solve as solve
    from stdroute.store.results import open_results as open_results

_HOMES = {
    "Certificate": "analyses.certify.certificate",
    "Coverage": "schemes",
    "Forecaster": "analyses.held_out.forecaster",
    "Generator": "model.generators",
    "Goal": "solver.objectives",
    "InputError": "errors",
    "Network": "model.network",
    "Objective": "solver.objectives",
    "SNAKEFILE": "shipped",
    "Scheme": "schemes",
    "Solution": "solver.solution",
    "View": "schemes",
    "certify": "analyses.certify.certificate",
    "check_scheme": "solver.contract",
    "equilibrate": "analyses.equilibrium.assignment",
    "evaluate": "analyses.held_out.evaluation",
    "event_collections": "solver.solution",
    "expected_times": "solver.city.expected",
    "open_results": "store.results",
    "open_summary": "analyses.in_sample.summary",
    "read_network": "readers.detect",
    "run": "cli.from_python",
    "solve": "solver.solution",
}

__all__ = sorted(_HOMES)

# A type checker that saw this function would accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "schemes":
            return import_module("stdroute.schemes")
        if name not in _HOMES:
            raise AttributeError(f"module 'stdroute' has no attribute {name!r}")
        return getattr(import_module(f"stdroute.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "schemes"]
