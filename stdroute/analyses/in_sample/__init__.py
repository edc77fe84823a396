"""What each scheme achieves on the very days that DOT-PART's policy was built from."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, ClassVar, Literal

from pydantic import Field

from stdroute.analyses.in_sample.blocks import block_memory, block_seconds, blocks_of, uses_blocks
from stdroute.analyses.in_sample.city import HOURS_SAVED, counts_vehicles, hours_saved
from stdroute.analyses.in_sample.table_five import table_five_cells
from stdroute.errors import ParameterError, counted
from stdroute.model.generators import Generator
from stdroute.report.parts import Table, scheme_label, with_interval
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.reported import Reported
from stdroute.solver.sizes import fewest_in_block
from stdroute.statistics.tables import read_table
from stdroute.sweep.config.keys import Keys
from stdroute.sweep.planning.batches import solve_seconds
from stdroute.sweep.planning.budget import ROW_BYTES, count_solves, require_fit, solver_memory, worker_memory
from stdroute.sweep.study.analysis import Analysis, Needs
from stdroute.sweep.study.endpoints import ends_of
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import (
    Replicate,
    Task,
    build_setting,
    destinations_of,
    follows_route,
    objective_tasks,
    tasks_of,
)

STORED_BYTES_A_SECOND = 4e7


class InSampleKeys(Keys):
    reliability: bool = Field(
        default=True, description="Also store each trip's standard deviation and 95th percentile."
    )
    labels: Literal["expected", "full"] = Field("expected", description="full adds per-day labels and the policy.")


class InSample(Analysis):
    keys = InSampleKeys
    kinds: ClassVar[dict[str, int]] = {"solve": 1, "objective": 20}
    long_tables = ("solves",)

    def applies(self, study: Study) -> bool:
        return True

    def needs(self, study: Study, cell: Cell) -> Needs:
        config, outline, disk, memory = study.config, cell.outline, 0.0, 0.0
        nodes, links, periods, days = outline.sizes.values()
        ends, destinations = ends_of(study, cell), len(destinations_of(study, cell))
        kept, in_blocks = nodes if ends.stored is None else len(ends.stored), uses_blocks(study, outline, destinations)
        for setting in study.settings:
            with study.document.at(setting.place):
                # A parameter from a file is checked once the file has been made.
                scheme = None if setting.files else build_setting(study, setting, outline, 0, 0)[0]
                if study.is_noisy(setting) and not config.held_out:
                    raise ParameterError("noise", "would identify the day in-sample. Add `held_out:` to the config.")
                lag = lag if isinstance(lag := getattr(scheme, "lag", 0), int) else 0
                peak = solver_memory(outline, lag) + 24 * periods * links * days * isinstance(scheme, Reported)
                stored = ROW_BYTES + (3 if config.reliability else 1) * 4.0 * periods * kept
                if config.labels == "full":
                    steps, kind = (periods + lag) * outline.steps_per_period, study.load(SCHEMES, setting.scheme)
                    one_pass = kind.for_departure is Scheme.for_departure and not follows_route(study, setting)
                    plans = 1 if one_pass and not study.objectives else periods + 1
                    peak += nodes * days * (6 * plans * steps + 8 * periods + 4 * steps)
                    stored += 1000 + nodes * days * (2 * periods + steps / 2 + plans * steps / 50)
                remedy = "Use a smaller network" + (", or labels: expected." if config.labels == "full" else ".")
                require_fit(study, outline, peak, remedy)
            if in_blocks:
                available = worker_memory(study) or math.inf
                peak = min(peak + block_memory(outline, ends.width, lag, config.reliability, available), available)
            disk += stored * setting.draws * (1 + len(study.objectives)) * destinations
            memory = max(memory, peak)
        solves, singly = count_solves(study, cell), destinations * solve_seconds(outline)
        seconds = len(study.objectives) * self.kinds["objective"] * singly * sum(own.draws for own in study.settings)
        for setting in study.settings:
            together = in_blocks and not follows_route(study, setting)
            seconds += setting.draws * (block_seconds(outline, destinations) if together else singly)
        seconds += in_blocks * disk / STORED_BYTES_A_SECOND  # beside a block's solving, storing counts
        return Needs(solves, disk, memory, solves * (config.labels == "full"), seconds)

    def parts(self, tasks: list[Task], count: int) -> list[list[Task]]:
        """Where there are blocks, no part has a piece of one."""
        place = {node: at for at, block in enumerate(blocks_of(task.destination for task in tasks)) for node in block}
        if len(place) < fewest_in_block(0) or any(task.options.keys() & {"full", "timing"} for task in tasks):
            return super().parts(tasks, count)
        units: dict[tuple[Any, ...], list[Task]] = defaultdict(list)
        for task in tasks:
            if task.kind == "solve":
                units[place[task.destination], task.setting, task.draw].append(task)
        ordered = [units[key] for key in sorted(units)]
        parts = super().parts([task for task in tasks if task.kind != "solve"], count)
        for at, unit in enumerate(ordered):
            parts[at * count // len(ordered)] += unit
        return parts

    def tasks(self, study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
        config = study.config
        switches = {"full": config.labels == "full", "timing": config.timing, "spread": config.reliability}
        options = {key: True for key, wanted in switches.items() if wanted}
        aimed = {"full": True} if switches["full"] else {}
        for index, setting in enumerate(study.settings):
            for cell, replicates in groupby(networks, lambda own: own.cell) if not study.is_noisy(setting) else ():
                own, stored = list(replicates), ends_of(study, study.cells[cell]).options
                yield from tasks_of(study, own, index, "solve", options | stored)
                yield from objective_tasks(study, own, index, "objective", aimed | stored)

    def tables(self, study: Study) -> dict[str, bool]:
        always = dict.fromkeys(("solves", "summary", "overall", "departures"), True)
        city = dict.fromkeys(("vehicle_hours", "zones"), counts_vehicles(study))
        return always | {"objectives": bool(study.objectives), "growth": study.config.timing} | city

    def figures(self, study: Study) -> dict[str, bool]:
        alone, recipe = not study.config.held_out, study.cells[0].recipe
        unplaced = getattr(recipe, "topology", "grid") != "grid" and all(
            isinstance(cell.recipe, Generator) for cell in study.cells
        )
        curves = {name: alone and drawn for name, drawn in swept_curves(study).items()}
        others = {"table5": bool(table_five_cells(study)), "growth": study.config.timing, "map": not unplaced}
        return {"value": alone, "departures": True, "zones": counts_vehicles(study)} | curves | others

    def headline(self, study: Study) -> Table:
        rows = list(read_table(study.out / "overall.csv"))
        columns = ("gap_percent", "value_percent", "share_of_perfect_percent")
        networks = rows[0]["networks"]
        table = Table(
            f"In-sample, over {counted(networks, 'network')}" + (", with 95% intervals" if networks > 1 else ""),
            ["scheme", "gap to perfect, %", "time saved, %", "share of perfect's saving, %"],
            [[scheme_label(row), *(with_interval(row, name) for name in columns)] for row in rows],
        )
        hours = list(read_table(study.out / "vehicle_hours.csv")) if counts_vehicles(study) else []
        if len(hours) == len(rows) and not math.isnan(hours[0]["vehicle_hours"]):  # one cell, with a clock
            table.header.append(HOURS_SAVED)
            if lost := math.ceil(hours[0]["trips_left_out"]):
                table.caption += f"; without {counted(lost, 'trip')} with no route, or outside the config's `trips`"
            for line, row in zip(table.rows, hours, strict=True):
                line.append(hours_saved(row))
        return table


def swept_curves(study: Study) -> dict[str, bool]:
    """Whether value can be drawn against lag, and against coverage."""
    simple = {setting.scheme for setting in study.settings if varies_one_thing(setting.parameter)}
    return {"lag": "delayed" in simple, "coverage": "radio" in simple}


def varies_one_thing(parameter: str) -> bool:
    return re.sub(r",lag=0$|^lag=0,", "", parameter).count("=") == 1


ANALYSIS = InSample()
