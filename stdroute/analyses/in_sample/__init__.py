"""What each scheme achieves on the very days that DOT-PART's policy was built from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from stdroute.analyses.in_sample.blocks import block_memory, block_seconds, blocks_of, uses_blocks
from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.analyses.in_sample.leaving import hurry_warning, offers_waiting
from stdroute.analyses.in_sample.settings import InSampleKeys, SolveOptions, swept_curves
from stdroute.analyses.in_sample.table_five import table_five_cells
from stdroute.analyses.in_sample.tables import NetworkSums, headline, network_sums, savings, write_tables
from stdroute.errors import InputError, ParameterError
from stdroute.model.generators import Generator
from stdroute.model.hops import FEWER_HOPS
from stdroute.report.parts import Section
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.leaks import GIVES_DAY_AWAY
from stdroute.schemes.reported import NEEDS_FLOWS, Reported
from stdroute.solver.sizes import LEAVING_BYTES, fewest_in_block
from stdroute.sweep.planning.batches import solve_seconds
from stdroute.sweep.planning.budget import (
    ROW_BYTES,
    count_solves,
    require_fit,
    solver_memory,
    viewing_memory,
    worker_memory,
)
from stdroute.sweep.study.analysis import Needs, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.readings import listed_views_memory, needs_unseen_days, reporting_of
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Cell, Setting, Study, identify
from stdroute.sweep.study.tasks import (
    Replicate,
    Task,
    build_setting,
    destinations_of,
    follows_route,
    has_trigger,
    objective_tasks,
    shows_views,
    tasks_of,
)

STORED_BYTES_A_SECOND = 4e7
OBJECTIVE_COST, VIEWING_COST = 20, 8  # in plain solves


class InSample(SweptAnalysis[SolveOptions, NetworkSums]):
    keys = InSampleKeys
    kinds = ("solve", "objective")
    long_tables = ("solves",)
    sums = staticmethod(network_sums)
    savings = staticmethod(savings)
    write = staticmethod(write_tables)
    headline = staticmethod(headline)

    def applies(self, study: Study) -> bool:
        return True

    def needs(self, study: Study, cell: Cell) -> Needs:
        config, outline, disk, memory = study.keys(InSampleKeys), cell.outline, 0.0, 0.0
        nodes, links, periods, days = outline.sizes.values()
        ends, destinations = endpoints_of(study, cell), len(destinations_of(study, cell))
        kept, in_blocks = nodes if ends.stored is None else len(ends.stored), uses_blocks(study, outline, destinations)
        for setting in study.settings:
            with study.document.at(setting.place):
                # A parameter from a file is checked once the file has been made.
                scheme = None if setting.files else build_setting(study, setting, cell, 0, 0)[0]
                require_valued(study, cell, setting)
                lag = lag if isinstance(lag := getattr(scheme, "lag", 0), int) else 0
                peak = solver_memory(outline, lag) + 24 * periods * links * days * isinstance(scheme, Reported)
                stored = ROW_BYTES + (3 if config.reliability else 1) * 4.0 * periods * kept
                if config.labels == "full":
                    steps, kind = (periods + lag) * outline.steps_per_period, study.load(SCHEMES, setting.scheme)
                    one_pass = kind.for_departure is Scheme.for_departure and not has_trigger(study, setting)
                    plans = 1 if one_pass and not study.objectives else periods + 1
                    peak += nodes * days * (6 * plans * steps + 8 * periods + 4 * steps)
                    stored += 1000 + nodes * days * (2 * periods + steps / 2 + plans * steps / 50)
                if offers_waiting(study):
                    peak += nodes * days * (LEAVING_BYTES * periods + 4 * (periods + lag) * outline.steps_per_period)
                    stored += 8.0 * periods * kept
                remedy = "Use a smaller network" + (", or labels: expected." if config.labels == "full" else ".")
                if scheme and shows_views(study, setting):
                    peak += viewing_memory(outline, lag)
                    require_fit(study, outline, peak, remedy)
                    peak, remedy = peak + listed_views_memory(study, cell, scheme), FEWER_HOPS
                require_fit(study, outline, peak, remedy)
            if in_blocks:
                available = worker_memory(study) or math.inf
                peak = min(peak + block_memory(outline, ends.width, lag, config.reliability, available), available)
            disk += stored * setting.draws * (1 + len(study.objectives)) * destinations
            memory = max(memory, peak)
        solves, singly = count_solves(study, cell), destinations * solve_seconds(outline)
        seconds = len(study.objectives) * OBJECTIVE_COST * singly * sum(setting.draws for setting in study.settings)
        for setting in study.settings:
            together = in_blocks and not follows_route(study, setting)
            alone = singly * (VIEWING_COST if shows_views(study, setting) else 1)
            seconds += setting.draws * (block_seconds(outline, destinations) if together else alone)
        seconds += in_blocks * disk / STORED_BYTES_A_SECOND  # beside a block's solving, storing counts
        waiting = offers_waiting(study) * solves // (1 + len(study.objectives))
        return Needs(solves, disk, memory, solves if config.labels == "full" else waiting, seconds)

    def parts(self, tasks: list[Task[SolveOptions]], count: int) -> list[list[Task[SolveOptions]]]:
        """Where there are blocks, no part has a piece of one."""
        place = {node: at for at, block in enumerate(blocks_of(task.destination for task in tasks)) for node in block}
        if len(place) < fewest_in_block(0) or any(task.options.keys() & {"full", "timing"} for task in tasks):
            return super().parts(tasks, count)
        units: dict[tuple[Any, ...], list[Task[SolveOptions]]] = defaultdict(list)
        for task in tasks:
            if task.kind == "solve":
                units[place[task.destination], task.setting, task.draw].append(task)
        ordered = [units[key] for key in sorted(units)]
        parts = super().parts([task for task in tasks if task.kind != "solve"], count)
        for at, unit in enumerate(ordered):
            parts[at * count // len(ordered)] += unit
        return parts

    def tasks(self, study: Study, network: Replicate) -> Iterator[Task[SolveOptions]]:
        keys, stored = study.keys(InSampleKeys), endpoints_of(study, study.cells[network.cell]).stored
        aimed = SolveOptions() if stored is None else SolveOptions(nodes=identify(stored.tolist()))
        if keys.labels == "full":
            aimed["full"] = True
        options = aimed.copy()
        if study.config.timing:
            options["timing"] = True
        if keys.reliability:
            options["spread"] = True
        for index, setting in enumerate(study.settings):
            if not needs_unseen_days(study, setting):
                yield from tasks_of(study, network, index, "solve", options)
                yield from objective_tasks(study, network, index, "objective", aimed)

    def tables(self, study: Study) -> dict[str, bool]:
        always = dict.fromkeys(("solves", "summary", "overall"), True) | {"departures": not study.config.design}
        city = dict.fromkeys(("vehicle_hours", "zones"), counts_vehicles(study))
        return always | {"objectives": bool(study.objectives), "growth": study.config.timing} | city

    def figures(self, study: Study) -> dict[str, bool]:
        alone, recipe = not has_unseen_days(study), study.cells[0].recipe
        unplaced = getattr(recipe, "topology", "grid") != "grid" and all(
            isinstance(cell.recipe, Generator) for cell in study.cells
        )
        curves = {name: alone and drawn for name, drawn in swept_curves(study).items()}
        others = {"table5": bool(table_five_cells(study)), "growth": study.config.timing, "map": not unplaced}
        return (
            {"value": alone, "departures": not study.config.design, "zones": counts_vehicles(study)} | curves | others
        )

    def warnings(self, study: Study) -> list[str]:
        return hurry_warning(study)

    def worker(self, context: Context) -> Worker[SolveOptions]:
        from stdroute.analyses.in_sample.work import SolveWorker

        return SolveWorker(context)

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.in_sample.sections import sections

        return sections(study)


def require_valued(study: Study, cell: Cell, setting: Setting) -> None:
    """Refuse a setting that the study could give no value for."""
    reporting = reporting_of(study, setting)
    if reporting.probe_share is not None and not getattr(cell.recipe, "demand", None):
        raise ParameterError("probe_share", NEEDS_FLOWS)
    if not has_unseen_days(study) and needs_unseen_days(study, setting):
        problem = "would identify the day in-sample. Add `held_out:` to the config."
        if reporting.random_option:
            raise ParameterError(reporting.random_option, problem)
        raise InputError(f"The readings of {setting.label} {GIVES_DAY_AWAY}, and so {problem}")


ANALYSIS = InSample()
