"""The analyses that there are, and those that a study asks for."""

from functools import cache
from importlib import import_module
from typing import Any

from stdroute.sweep.config.keys import Config, Keys
from stdroute.sweep.study.analysis import Analysis
from stdroute.sweep.study.study import Study


@cache
def registered() -> dict[str, Analysis[Any]]:
    names = import_module("stdroute.analyses").REGISTRY
    return {name: import_module(f"stdroute.analyses.{name}").ANALYSIS for name in names}


@cache
def config_model() -> type[Config]:
    """The shared keys with those of every analysis."""
    bases = [analysis.keys for analysis in registered().values() if analysis.keys is not Keys]
    return type("Config", (*reversed(bases), Config), {"__doc__": Config.__doc__})


def analyses_of(study: Study) -> list[Analysis[Any]]:
    return study.once(Analysis, lambda: [analysis for analysis in registered().values() if analysis.applies(study)])


def has_unseen_days(study: Study) -> bool:
    return any(analysis.scores_unseen_days for analysis in analyses_of(study))
