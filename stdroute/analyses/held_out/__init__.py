"""What each scheme achieves on days that its routes were not planned from."""

from collections.abc import Collection, Iterable, Iterator
from itertools import product

from stdroute.analyses.held_out.costs import (
    MOST_TRIAL_DAYS,
    REPLANNING,
    driving_memory,
    extent_of,
    in_parts,
    replanning_seconds,
    viewing_seconds,
)
from stdroute.analyses.held_out.forecaster import FORECASTERS
from stdroute.analyses.held_out.pairing import held_out_table
from stdroute.analyses.held_out.settings import DriveOptions, HeldOut, HeldOutKeys
from stdroute.analyses.held_out.splits import (
    BASELINE,
    CLAIRVOYANT,
    DETOUR_VERSION,
    GOAL_VERSION,
    LEAVING_VERSION,
    METHOD_VERSIONS,
    VIEWS_VERSION,
    require_view_method,
)
from stdroute.analyses.held_out.tables import HeldOutSums, network_sums, savings, write_tables
from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.analyses.in_sample.leaving import lets_wait, offers_waiting
from stdroute.analyses.in_sample.settings import swept_curves
from stdroute.errors import ParameterError
from stdroute.model.generators import Generator
from stdroute.readers.recipes import RoadNetwork
from stdroute.report.parts import Section, Table
from stdroute.solver.sizes import LEAVING_BYTES
from stdroute.store.batches import BatchCache
from stdroute.store.catalogue import Catalogue, Name
from stdroute.store.store import Store
from stdroute.sweep.planning.batches import solve_seconds
from stdroute.sweep.planning.budget import ROW_BYTES, count_solves
from stdroute.sweep.planning.inventory import Inventory
from stdroute.sweep.study.analysis import Needs, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.study import Cell, Study, identify
from stdroute.sweep.study.tasks import Basis, Replicate, Task, follows_route, objective_tasks, shows_views, tasks_of


class DaysNotSeen(SweptAnalysis[DriveOptions, HeldOutSums]):
    keys = HeldOutKeys
    kinds, cost = ("evaluate",), 20
    scores_unseen_days = True
    rule = "evaluate"
    most_in_batch, parts_per_worker = 400, 1  # each part fits every fold again
    parts = staticmethod(in_parts)
    sums = staticmethod(network_sums)
    savings = staticmethod(savings)
    write = staticmethod(write_tables)

    def prepare(self, study: Study) -> None:
        with study.document.at(("held_out", "methods")):
            for method in study.section(HeldOut).methods:
                study.load(FORECASTERS, method)
                for setting in (setting for setting in study.settings if shows_views(study, setting)):
                    require_view_method(method, setting.scheme)

    def needs(self, study: Study, cell: Cell) -> Needs:
        settings, (nodes, _, periods, days) = study.section(HeldOut), cell.outline.sizes.values()
        with study.document.at(("held_out",)):
            if settings.split == "fresh" and not isinstance(cell.recipe, Generator | RoadNetwork):
                raise ParameterError("split", "is fresh, which needs generated days. Use k-fold for observed ones.")
            for split in settings.splits:
                split.divide(days if split.train_days else min(days, 2))
        references = len({"mean", CLAIRVOYANT, BASELINE} - set(settings.methods))
        ends, scored = endpoints_of(study, cell), settings.test_days if settings.split == "fresh" else days
        destinations, kept = len(ends.destinations), nodes if ends.stored is None else len(ends.stored)
        trips = destinations * (1 + len(study.objectives))
        solves = (count_solves(study, cell) * len(settings.methods) + references * trips) * len(settings.splits)
        most_days = max(split.days_needed(days) for split in settings.splits)
        memory, seconds = driving_memory(cell.outline, most_days, scored, destinations), 0.0
        memory += offers_waiting(study) * LEAVING_BYTES * periods * nodes * most_days
        if extent_of(cell.outline, scored).pays(destinations):
            draws = [setting.draws for setting in study.settings if not follows_route(study, setting)]
            runs = (sum(draws) * len(settings.methods) + references) * len(settings.splits)
            informed = (sum(draws) - 1) * len(set(settings.methods) - {"mean"}) * len(settings.splits)
            seconds = (informed + (runs - informed) / REPLANNING) * replanning_seconds(
                cell.outline, scored, destinations
            )
            seconds += (solves - runs * destinations) * self.cost * solve_seconds(cell.outline)
        if viewing := sum(setting.draws for setting in study.settings if shows_views(study, setting)):
            runs = viewing * trips * len(set(settings.methods) - {"mean"}) * len(settings.splits)
            seconds = seconds or solves * self.cost * solve_seconds(cell.outline)
            seconds += runs * viewing_seconds(cell.outline, scored, kept)
            memory += 50 * periods * nodes * min(most_days, MOST_TRIAL_DAYS)  # the trips from every sign
        return Needs(solves, solves * (10 * ROW_BYTES + periods * kept * (12 + scored)), memory, solves, seconds)

    def tasks(self, study: Study, network: Replicate) -> Iterator[Task[DriveOptions]]:
        """Where only some nodes are needed, a solve that is stored for all of them serves too."""
        nodes = endpoints_of(study, study.cells[network.cell]).stored
        if nodes is None:
            return self._tasks(study, network, None)
        cropped, stored = self._tasks(study, network, identify(nodes.tolist())), _stored_solves(study, network)
        if not stored:
            return cropped
        pairs = zip(self._tasks(study, network, None), cropped, strict=True)
        return (whole if whole.id in stored else task for whole, task in pairs)

    def _tasks(self, study: Study, network: Replicate, nodes: str | None) -> Iterator[Task[DriveOptions]]:
        settings = study.section(HeldOut)
        for split, (index, setting) in product(settings.splits, enumerate(study.settings)):
            references = ["mean", CLAIRVOYANT, BASELINE] if index == study.plain_none else []
            for method in dict.fromkeys([*settings.methods, *references]):
                version = METHOD_VERSIONS.get(method) or [
                    METHOD_VERSIONS["persistence"],
                    study.version(FORECASTERS, method),
                ]
                options = DriveOptions(method=method, version=version, split=split.identity())
                if nodes:
                    options["nodes"] = nodes
                if shows_views(study, setting) and method != "mean":
                    options["views"] = VIEWS_VERSION
                if follows_route(study, setting) and method != "mean":
                    options["detour"] = DETOUR_VERSION
                yield from tasks_of(study, network, index, "evaluate", options)
                aimed: DriveOptions = {**options, "goal": GOAL_VERSION}
                free: DriveOptions = {**aimed, "leaving": LEAVING_VERSION}
                for aim in study.objectives:
                    chosen = free if lets_wait(study, aim) else aimed
                    yield from objective_tasks(study, network, index, "evaluate", chosen, [aim])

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


def _stored_solves(study: Study, network: Replicate) -> Collection[str]:
    store = Store(study.store_location)
    names = study.once(_stored_solves, lambda: [Name.parse(name) for name in store.batches()])
    found = Inventory(BatchCache(store, Catalogue()), repair=False)
    return found.find(study, names, [network.span], DaysNotSeen.kinds).solves


ANALYSIS = DaysNotSeen()
