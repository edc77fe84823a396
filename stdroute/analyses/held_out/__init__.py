"""What each scheme achieves on days that its routes were not planned from."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, product

from stdroute.analyses.held_out.forecaster import FORECASTERS
from stdroute.analyses.held_out.pairing import held_out_table
from stdroute.analyses.held_out.settings import DriveOptions, HeldOut, HeldOutKeys
from stdroute.analyses.held_out.splits import BASELINE, CLAIRVOYANT, DETOUR_VERSION, GOAL_VERSION, METHOD_VERSIONS
from stdroute.analyses.held_out.tables import NetworkSums, network_sums, write_tables
from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.analyses.in_sample.settings import swept_curves
from stdroute.errors import ParameterError
from stdroute.model.generators import Generator, Outline
from stdroute.readers.recipes import RoadNetwork
from stdroute.report.parts import Section, Table
from stdroute.sweep.planning.budget import ROW_BYTES, count_solves, solver_memory
from stdroute.sweep.study.analysis import Needs, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Basis, Replicate, Task, destinations_of, follows_route, objective_tasks, tasks_of

DRIVING_BYTES = 200e6  # the policies and trips that a batch holds at once


class DaysNotSeen(SweptAnalysis[DriveOptions, NetworkSums]):
    keys = HeldOutKeys
    kinds, cost = ("evaluate",), 20
    scores_unseen_days = True
    rule = "evaluate"
    most_in_batch, parts_per_worker = 400, 1  # each part fits every fold again
    sums = staticmethod(network_sums)
    write = staticmethod(write_tables)

    def prepare(self, study: Study) -> None:
        with study.document.at(("held_out", "methods")):
            for method in study.section(HeldOut).methods:
                study.load(FORECASTERS, method)

    def needs(self, study: Study, cell: Cell) -> Needs:
        settings, (nodes, _, periods, days) = study.section(HeldOut), cell.outline.sizes.values()
        with study.document.at(("held_out",)):
            if settings.split == "fresh" and not isinstance(cell.recipe, Generator | RoadNetwork):
                raise ParameterError("split", "is fresh, which needs generated days. Use k-fold for observed ones.")
            for split in settings.splits:
                split.divide(days if split.train_days else min(days, 2))
        references = len({"mean", CLAIRVOYANT, BASELINE} - set(settings.methods))
        trips = len(destinations_of(study, cell)) * (1 + len(study.objectives))
        solves = (count_solves(study, cell) * len(settings.methods) + references * trips) * len(settings.splits)
        scored = settings.test_days if settings.split == "fresh" else days
        memory = driving_memory(cell.outline, max(split.days_needed(days) for split in settings.splits), scored)
        return Needs(solves, solves * (10 * ROW_BYTES + periods * nodes * (12 + scored)), memory, solves)

    def tasks(self, study: Study, network: Replicate) -> Iterator[Task[DriveOptions]]:
        settings = study.section(HeldOut)
        for split, (index, setting) in product(settings.splits, enumerate(study.settings)):
            references = ["mean", CLAIRVOYANT, BASELINE] if index == study.plain_none else []
            for method in dict.fromkeys([*settings.methods, *references]):
                version = METHOD_VERSIONS.get(method) or [
                    METHOD_VERSIONS["persistence"],
                    study.version(FORECASTERS, method),
                ]
                options = DriveOptions(method=method, version=version, split=split.identity())
                if follows_route(study, setting) and method != "mean":
                    options["detour"] = DETOUR_VERSION
                yield from tasks_of(study, network, index, "evaluate", options)
                aimed: DriveOptions = {**options, "goal": GOAL_VERSION}
                yield from objective_tasks(study, network, index, "evaluate", aimed)

    def parts(self, tasks: list[Task[DriveOptions]], count: int) -> list[list[Task[DriveOptions]]]:
        tasks = sorted(
            tasks, key=lambda task: (str(task.options["split"]), task.options["method"], task.setting, task.draw)
        )
        ends = list(
            accumulate(1 if task.options["method"] in ("mean", "persistence") else 2 for task in tasks)
        )  # a fitted method costs more
        parts: list[list[Task[DriveOptions]]] = [[] for _ in range(count)]
        for task, end in zip(tasks, ends, strict=True):
            parts[(end - 1) * count // ends[-1]].append(task)
        return parts

    def basis(self, task: Task[DriveOptions]) -> Basis:
        method, days = task.options["method"], task.options["split"].get("train_days")
        return Basis(f"{method}:train_days={days}" if days else method, "held-out")

    def tables(self, study: Study) -> dict[str, bool]:
        city = dict.fromkeys(("held_out_vehicle_hours", "held_out_zones"), counts_vehicles(study))
        return {"held_out": True, "held_out_overall": True, "held_out_objectives": bool(study.objectives)} | city

    def figures(self, study: Study) -> dict[str, bool]:
        curves = {f"held_out_{name}": drawn for name, drawn in swept_curves(study).items()}
        return {
            "held_out": True,
            "history": self.applies(study) and len(study.section(HeldOut).splits) > 1,
        } | curves

    def worker(self, context: Context) -> Worker[DriveOptions]:
        from stdroute.analyses.held_out.work import DriveWorker

        return DriveWorker(context)

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.held_out.sections import sections

        return sections(study)

    def headline(self, study: Study) -> Table:
        return held_out_table(study.out)


def driving_memory(outline: Outline, days: int, scored: int) -> float:
    nodes, links, periods, _ = outline.sizes.values()
    arrays = periods * (130 * links * days + 40 * nodes * scored + 50 * outline.steps_per_period * nodes)
    return solver_memory(outline) + arrays + DRIVING_BYTES


ANALYSIS = DaysNotSeen()
