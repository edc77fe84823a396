"""What a study's schemes read: whether it would give the day away in-sample, and how much of it there is."""

from contextlib import suppress

import numpy as np

from stdroute.model.generators import Generator
from stdroute.model.hops import PAIR_BYTES, pairs_within
from stdroute.model.network import Network
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import SCHEMES, Ahead, Signs
from stdroute.schemes.leaks import gives_day_away
from stdroute.schemes.parsing import build, parameter_types
from stdroute.schemes.reported import Reporting
from stdroute.store.store import DamageError
from stdroute.sweep.study.study import Cell, Setting, Study
from stdroute.sweep.study.tabulating import first_network
from stdroute.sweep.study.tasks import build_setting, network_of, seeded


def reporting_of(study: Study, setting: Setting) -> Reporting:
    """Its options, such as noise. A scheme's own parameter of the same name is none. A range gives its middle."""
    options = parameter_types(Reporting).keys() - parameter_types(study.load(SCHEMES, setting.scheme)).keys()
    midway = {factor.name: factor.written(*factor.values(np.array([0.5]))) for factor in setting.factors}
    values = {name: value for name, value in (setting.values | midway | setting.contents).items() if name in options}
    reporting: Reporting = build(Reporting, values, 1, ())
    return reporting


def needs_unseen_days(study: Study, setting: Setting) -> bool:
    """The answer holds for all of a study's networks, so that their tables have the same rows."""
    if setting.files and not setting.contents:  # asked again once its files have been made
        return False
    found = study.once(needs_unseen_days, dict[tuple[str, int | None], bool])
    tried = None  # the cell on whose first network a user's own readings are tried
    if study.load(SCHEMES, setting.scheme).readings is not Scheme.readings:
        tried = next((at for at, each in enumerate(study.cells) if each.is_outlined and each.outline.days > 1), None)
    if (key := (setting.label, tried)) not in found:
        found[key] = bool(reporting_of(study, setting).random_option) or (
            tried is not None and _leaks(study, setting, tried)
        )
    return found[key]


def listed_views_memory(study: Study, cell: Cell, scheme: Scheme) -> float:
    """For the links that `ahead` or `signs` shows. A network is looked at only if they could be very many."""
    plain, (nodes, links, *_) = scheme._plain(), cell.outline.shown_sizes.values()
    if not isinstance(plain, Ahead | Signs):
        return 0
    places = len(plain.nodes) if isinstance(plain, Signs) else nodes
    most = PAIR_BYTES * places * min(links, (1 + links / nodes) ** min(plain.hops, 64))
    if most < 1e8:
        return most
    network = _sample(study, next(at for at, each in enumerate(study.cells) if each is cell))
    return PAIR_BYTES * pairs_within(network, np.arange(nodes), plain.hops) * places / nodes


def _leaks(study: Study, setting: Setting, cell: int) -> bool:
    scheme, _ = build_setting(study, setting, study.cells[cell], 0, 0)
    return gives_day_away(scheme, _sample(study, cell))


def _sample(study: Study, cell: int) -> Network:
    recipe, first = study.cells[cell].recipe, network_of(study, cell, 0)
    if isinstance(recipe, Generator):
        return recipe.draw(seeded(first.seed))
    with suppress(DamageError):  # a dry run has stored nothing
        return first_network(study, cell).load()
    return recipe.read(study.folder)(seeded(first.seed)).network
