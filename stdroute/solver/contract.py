"""The contract that a scheme must keep, as a check for its author."""

from dataclasses import is_dataclass, replace
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.generators import IncidentNetwork, RandomNetwork
from stdroute.model.network import Network
from stdroute.schemes.base import Scheme, has_views, known_periods, last_news, revelations, trigger_of
from stdroute.schemes.builtin import Predictive
from stdroute.schemes.leaks import warn_if_given_away
from stdroute.schemes.parsing import as_scheme
from stdroute.schemes.reported import is_noisy
from stdroute.schemes.views import views_of
from stdroute.solver.engine import Solver
from stdroute.solver.plain import solve_plainly


def check_scheme(scheme: str | Scheme, network: Network | None = None) -> list[str]:
    """Test a scheme that you wrote, and raise :class:`InputError` if the solver could not rely on it.

    It warns of readings that give the day away, and so can be valued on held-out days only.

    Parameters
    ----------
    scheme
        A :class:`Scheme`, or a string, which may name a file in ``schemes/``.
    network
        Where to try it; by default on two small generated networks.

    Returns
    -------
    list of str
        What was checked.

    Examples
    --------
    >>> class Forgetful(stdroute.Scheme):
    ...     def coverage(self, network, period):
    ...         return stdroute.Coverage(network.all_links, through=period % 2)
    >>> stdroute.check_scheme(Forgetful())
    Traceback (most recent call last):
    stdroute.errors.InputError: Scheme forgetful covers less in period 2 than in period 1. ...
    """
    leaks = False
    for sample in [network] if network else _samples():
        built = as_scheme(scheme, sample, Path())
        try:
            _check_coverage(built, sample)
            leaks = leaks or warn_if_given_away(built, sample)
            triggered = trigger_of(built.for_departure(0), sample) is not None
            for part in (
                (built.for_departure(0).after_trigger(p) for p in (0, sample.periods - 1)) if triggered else [built]
            ):
                _check_coverage(part, sample)
                if not (leaks or is_noisy(part)):
                    _check_solves(part, sample)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"Scheme {built} raises {type(error).__name__}: {error}. Mend its code.") from error
    solved = ["two solves agree on it, and it never beats knowing the whole day"]
    return [
        "it is frozen, and equal parameters give equal coverage",
        "its coverage names real links and whole periods, never shrinks, and settles",
        "its coverage and views do not depend on the travel times",
    ] + ([] if leaks or is_noisy(built) else solved)


def _samples() -> list[Network]:
    recipes = (
        RandomNetwork.model_validate({"nodes": 12, "periods": 12, "days": 9, "max_time": 3}),
        IncidentNetwork.model_validate({"nodes": 16, "periods": 20, "days": 12}),
    )
    return [recipe.draw(np.random.default_rng(0)) for recipe in recipes]


def _check_coverage(scheme: Scheme, network: Network) -> None:
    settings = getattr(scheme, "__dataclass_params__", None)
    if not (settings.frozen if settings else not vars(scheme)):
        raise InputError(f"Scheme {scheme} can be changed after it is made. Use @dataclass(frozen=True).")
    twin = replace(scheme) if is_dataclass(scheme) else type(scheme)()
    other_days = replace(network, travel_time=network.travel_time[::-1, ::-1] // 2 + 1)
    for departure in sorted({0, network.periods // 2, network.periods - 1}):
        heard, again = scheme.for_departure(departure), twin.for_departure(departure)
        list(revelations(heard, network, departure))  # raises if it shrinks
        last = last_news(heard, network)
        periods = range(departure, last + 2 * network.periods)
        known = {period: known_periods(heard, network, period) for period in periods}
        for period in reversed(periods):
            if not np.array_equal(known[period], known_periods(again, network, period)):
                raise InputError(f"Scheme {scheme} covers other links when asked again. Seed any random choice.")
            if not np.array_equal(known[period], known_periods(again, other_days, period)):
                raise InputError(
                    f"The coverage of scheme {scheme} depends on travel times, which leaks them. Do not read them."
                )
            if period > last and not np.array_equal(known[period], known[last]):
                raise InputError(f"Scheme {scheme} changes its coverage again in period {period}. Let it only grow.")
        if (shown := _shown(heard, network)) != _shown(again, network):
            raise InputError(f"Scheme {scheme} shows other links when asked again. Seed any random choice.")
        if shown != _shown(again, other_days):
            raise InputError(f"What scheme {scheme} shows depends on travel times, which leaks them. Do not read them.")


def _shown(scheme: Scheme, network: Network) -> list[list[int]]:
    return [part.tolist() for part in views_of(scheme, network) or ()]


def _check_solves(scheme: Scheme, network: Network) -> None:
    solver = Solver(network, 0)
    expected = solver.solve(scheme).expected
    # The plain solver is that of Gao (2010), which has no views.
    again = solver.solve(scheme) if has_views(scheme.for_departure(0)) else solve_plainly(solver.network, 0, scheme)
    if not np.allclose(expected, again.expected[:, : expected.shape[1]], rtol=1e-12):
        raise InputError(f"Two solves differ on scheme {scheme}. Make its methods depend on their arguments alone.")
    if (expected * (1 + 1e-9) < solver.solve(Predictive(network.periods)).expected).any():
        raise InputError(f"Scheme {scheme} beats knowing the whole day. Do not alter the network.")
