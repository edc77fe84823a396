"""What each scheme achieves on days that its routes were not planned from."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from stdroute.analyses.held_out.forecaster import FORECASTERS
from stdroute.analyses.held_out.pairing import held_out_table
from stdroute.analyses.held_out.splits import (
    BASELINE,
    CLAIRVOYANT,
    DETOUR_VERSION,
    GOAL_VERSION,
    METHOD_VERSIONS,
    MOST_DAYS,
    Split,
    Splitting,
)
from stdroute.analyses.in_sample import swept_curves
from stdroute.errors import ParameterError
from stdroute.model.generators import Generator, Outline
from stdroute.report.parts import Table
from stdroute.sweep.config.keys import SWITCH, Keys, as_list
from stdroute.sweep.planning.budget import ROW_BYTES, count_solves, solver_memory
from stdroute.sweep.study.analysis import Analysis, Needs
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Replicate, Task, destinations_of, follows_route, objective_tasks, tasks_of

DRIVING_BYTES = 200e6  # the policies and trips that a batch holds at once


class HeldOut(Splitting):
    methods: Annotated[list[str], BeforeValidator(as_list)] = Field(
        default=["forecast"], min_length=1, description="How the traveller uses news. The report leads with the first."
    )
    train_days: Annotated[list[Annotated[int, Field(ge=1, le=MOST_DAYS)]], BeforeValidator(as_list)] | None = Field(
        default=None, min_length=1, description="The days to train on; by default all. The report leads with the first."
    )

    @property
    def splits(self) -> list[Split]:
        shared = self.model_dump(include=set(Splitting.model_fields))
        return [Split(**shared, train_days=days or None) for days in dict.fromkeys(self.train_days or [0])]


class HeldOutKeys(Keys):
    held_out: Annotated[HeldOut | None, SWITCH] = Field(
        default=None, description="Also measure each scheme on days not seen."
    )


class DaysNotSeen(Analysis):
    keys = HeldOutKeys
    kinds: ClassVar[dict[str, int]] = {"evaluate": 20}
    rule = "evaluate"
    most_in_batch, parts_per_worker = 400, 1  # each part fits every fold again

    def prepare(self, study: Study) -> None:
        with study.document.at(("held_out", "methods")):
            for method in study.config.held_out.methods:
                study.load(FORECASTERS, method)

    def needs(self, study: Study, cell: Cell) -> Needs:
        settings, (nodes, _, periods, days) = study.config.held_out, cell.outline.sizes.values()
        with study.document.at(("held_out",)):
            if settings.split == "fresh" and not isinstance(cell.recipe, Generator):
                raise ParameterError("split", "is fresh, which needs generated networks. Use k-fold for files.")
            for split in settings.splits:
                split.divide(days if split.train_days else min(days, 2))
        references = len({"mean", CLAIRVOYANT, BASELINE} - set(settings.methods))
        trips = len(destinations_of(study, cell)) * (1 + len(study.objectives))
        solves = (count_solves(study, cell) * len(settings.methods) + references * trips) * len(settings.splits)
        scored = settings.test_days if settings.split == "fresh" else days
        memory = driving_memory(cell.outline, max(split.days_needed(days) for split in settings.splits), scored)
        return Needs(solves, solves * (10 * ROW_BYTES + periods * nodes * (12 + scored)), memory, solves)

    def tasks(self, study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
        settings = study.config.held_out
        for split, (index, setting) in product(settings.splits, enumerate(study.settings)):
            references = ["mean", CLAIRVOYANT, BASELINE] if index == study.plain_none else []
            for method in dict.fromkeys([*settings.methods, *references]):
                version = METHOD_VERSIONS.get(method) or [
                    METHOD_VERSIONS["persistence"],
                    study.version(FORECASTERS, method),
                ]
                options = {"method": method, "version": version, "split": split.identity()}
                options |= {"detour": DETOUR_VERSION} if follows_route(study, setting) and method != "mean" else {}
                yield from tasks_of(study, networks, index, "evaluate", options)
                yield from objective_tasks(study, networks, index, "evaluate", options | {"goal": GOAL_VERSION})

    def parts(self, tasks: list[Task], count: int) -> list[list[Task]]:
        tasks = sorted(
            tasks, key=lambda task: (str(task.options["split"]), task.options["method"], task.setting, task.draw)
        )
        ends = list(
            accumulate(1 if task.options["method"] in ("mean", "persistence") else 2 for task in tasks)
        )  # a fitted method costs more
        parts: list[list[Task]] = [[] for _ in range(count)]
        for task, end in zip(tasks, ends, strict=True):
            parts[(end - 1) * count // ends[-1]].append(task)
        return parts

    def coordinates(self, task: Task) -> dict[str, Any]:
        method, days = task.options["method"], task.options["split"].get("train_days")
        return {"method": f"{method}:train_days={days}" if days else method, "sample": "held-out"}

    def tables(self, study: Study) -> dict[str, bool]:
        return {"held_out": True, "held_out_overall": True, "held_out_objectives": bool(study.objectives)}

    def figures(self, study: Study) -> dict[str, bool]:
        curves = {f"held_out_{name}": drawn for name, drawn in swept_curves(study).items()}
        return {
            "held_out": True,
            "history": bool(study.config.held_out) and len(study.config.held_out.splits) > 1,
        } | curves

    def headline(self, study: Study) -> Table:
        return held_out_table(study.out)


def driving_memory(outline: Outline, days: int, scored: int) -> float:
    nodes, links, periods, _ = outline.sizes.values()
    arrays = periods * (130 * links * days + 40 * nodes * scored + 50 * outline.steps_per_period * nodes)
    return solver_memory(outline) + arrays + DRIVING_BYTES


ANALYSIS = DaysNotSeen()
