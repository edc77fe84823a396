"""The commands that answer one question about one network."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from stdroute.cli.flags import (
    Columns,
    Decimal,
    Departure,
    Destination,
    Encoding,
    Json,
    NetworkPath,
    Origin,
    SchemeText,
    flag,
    reading_options,
)
from stdroute.errors import InputError

if TYPE_CHECKING:
    from stdroute.model.network import Array, Network
    from stdroute.schemes.base import Scheme


class _Question:
    def __init__(self, file: str, destination: str, scheme: str, options: dict[str, Any]) -> None:
        from stdroute.readers.account import with_parts
        from stdroute.readers.detect import import_files
        from stdroute.schemes.parsing import as_scheme

        imported = import_files([file], options)
        self._account = with_parts(imported).lines()
        self.file = file
        self.network: Network = imported.network
        with self.about_file():
            self.destination = self.network.node_position(destination)
            self.scheme: Scheme = as_scheme(scheme, self.network, Path())
        self.names = {"destination": self.network.node_ids[self.destination].item(), "scheme": str(self.scheme)}

    def give_account(self) -> None:
        """Once there is an answer, so that a refusal stays one line."""
        print(*self._account, sep="\n", file=sys.stderr)

    @contextmanager
    def about_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None

    def trips(self, origin: str | None, departure: int | None) -> tuple[list[int], list[int]]:
        """The departures and the origins asked about."""
        from stdroute.model.network import require_departure

        network = self.network
        with self.about_file():
            require_departure(network, departure or 0)
            origins = list(range(len(network.node_ids))) if origin is None else [network.node_position(origin)]
        every = departure is None and origin is None
        return list(range(network.periods)) if every else [departure or 0], origins

    def steps(self, value: float) -> str:
        seconds = self.network.step_seconds
        return f"{value:.6g} steps" + (f" ({value * seconds:.6g} s)" if seconds else "")


def _print_json(answer: dict[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(finite(answer)))


def solve(
    file: NetworkPath,
    destination: Destination,
    scheme: SchemeText,
    origin: Origin = None,
    departure: Departure = None,
    objective: Annotated[str, flag("Or such as on_time:budget=30, or schedule_delay:arrival=60.")] = "expected_time",
    as_json: Json = False,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Expected times to one node, in-sample. Without --from, a CSV table of all trips."""
    from stdroute.solver import solution
    from stdroute.solver.leaving import LEAVING_MEASURES
    from stdroute.solver.objectives import as_objective, leaves_freely
    from stdroute.statistics.tables import write_rows

    question = _Question(file, destination, scheme, reading_options(columns, encoding=encoding, decimal=decimal))
    (departures, origins), network = question.trips(origin, departure), question.network
    with question.about_file():
        aim = as_objective(objective, network.periods * network.steps_per_period, Path())
        solved = solution.solve(network, destination, question.scheme, objective=aim)
    question.give_account()
    names = ["expected_time", "standard_deviation", "percentile_95"]
    if objective != "expected_time":
        names.append("objective_value")
    if leaves_freely(aim):
        names += LEAVING_MEASURES
    arrays: dict[str, Array] = {name: getattr(solved, name).values for name in names}
    common = question.names | {
        "objective": objective,
        "sample": "in-sample",
        "units": "steps",
        "step_seconds": network.step_seconds,
    }
    nodes = network.node_ids[origins].tolist()
    if origin is None and as_json:
        tables = {name: values[departures].tolist() for name, values in arrays.items()}
        _print_json(common | {"departures": departures, "nodes": nodes} | tables)
    elif origin is None:
        write_rows(
            sys.stdout,
            (
                {
                    "departure": t,
                    "origin": node,
                    **{name: values[t, at] for name, values in arrays.items()},
                    "sample": "in-sample",
                }
                for t in departures
                for at, node in enumerate(nodes)
            ),
        )
    else:
        answer = {name: float(values[departures[0], origins[0]]) for name, values in arrays.items()}
        if as_json:
            _print_json(common | {"origin": nodes[0], "departure": departures[0]} | answer)
        elif math.isinf(answer["expected_time"]):
            print(f"No route leads from {origin} to {destination}.")
        else:
            when = f"period {departures[0]}" + " or later" * leaves_freely(aim)
            print(f"From {origin} to {destination}, leaving in {when}, with {question.scheme} (in-sample)")
            for name, value in answer.items():
                plain = {"objective_value": f"{value:.6g} ({objective})", "late_share": f"{value:.6g}"}
                shown = plain.get(name) or question.steps(value)
                print(f"{name.replace('_', ' ')}: {shown}")


def evaluate(
    file: NetworkPath,
    destination: Destination,
    scheme: SchemeText,
    origin: Origin = None,
    departure: Departure = None,
    split: Annotated[str, flag("leave-one-out, k-fold or past-to-future.")] = "k-fold",
    folds: Annotated[int, flag("For k-fold: blocks of consecutive days.")] = 5,
    train_share: Annotated[float, flag("For past-to-future: the share of days to train on.")] = 0.7,
    train_days: Annotated[int | None, flag("Train on only this many of the nearest days.")] = None,
    method: Annotated[str, flag("forecast, regression, similar, persistence or mean.")] = "forecast",
    as_json: Json = False,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """What a scheme saves on days that its policy was not built from."""
    import numpy as np

    from stdroute.analyses.held_out.crossing import Folds, Run
    from stdroute.analyses.held_out.methods import as_method
    from stdroute.analyses.held_out.splits import BASELINE, CLAIRVOYANT, Split
    from stdroute.analyses.held_out.tables import compare, sampling_of
    from stdroute.readers.detect import validated
    from stdroute.report.parts import with_interval
    from stdroute.schemes import NoInformation

    settings = validated(Split, {"split": split, "folds": folds, "train_share": train_share, "train_days": train_days})
    question = _Question(file, destination, scheme, reading_options(columns, encoding=encoding, decimal=decimal))
    (departures, origins), network = question.trips(origin, departure), question.network
    with question.about_file():
        chosen = as_method(method, Path())
    ends, methods = (
        [question.destination],
        {"none": chosen, "mean": "mean", CLAIRVOYANT: CLAIRVOYANT, BASELINE: BASELINE},
    )
    runs = [
        Run(question.scheme, chosen, ends),
        *(Run(NoInformation(), reference, ends) for reference in methods.values()),
    ]
    with question.about_file():
        parts = Folds(network, settings)
        real = 1 + np.flatnonzero(np.isin(parts.roads.origins(question.destination)[1:], origins))
        if not len(real):
            raise InputError(f"No route leads to node {destination} from there. Choose other nodes.")
        days = parts.scored
        time, *others = (
            taken[None, :, departures][..., real].mean(axis=(2, 3)) * days.probability * days.days
            for (taken,) in parts.trips(runs)
        )
    question.give_account()
    sampling = sampling_of(settings, parts.gap_share)
    row = compare(time, dict(zip(methods, others, strict=True)), network.step_seconds or math.nan, sampling)
    if as_json:
        about = {"sample": "held-out", "method": method, **settings.identity(), "days": days.days, "units": "steps"}
        _print_json(question.names | about | row)
        return
    print(f"{question.scheme} to {destination}, on {days.days} held-out days ({split}), with 95% intervals over days")
    print(f"mean trip: {question.steps(row['expected_time'])}")
    print(f"time saved against the best routes without news, %: {with_interval(row, 'saving_percent', 2)}")
    print(f"time saved against no information, %: {with_interval(row, 'value_percent', 2)}")
    print(f"time saved against historical means, %: {with_interval(row, 'saved_against_means_percent', 2)}")
    print(f"share of the clairvoyant saving, %: {with_interval(row, 'share_of_clairvoyant_percent')}")


def certify(
    file: NetworkPath,
    origin: Annotated[str, flag("The origin node.", "--from", metavar="NODE")],
    destination: Destination,
    scheme: SchemeText,
    departure: Annotated[int, flag("The departure period.", "--depart")] = 0,
    time_limit: Annotated[float, flag("Seconds to search for.")] = 60,
    as_json: Json = False,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Bound the best policy for one trip, in-sample, and so split DOT-PART's gap."""
    from stdroute.analyses.certify import certificate

    question = _Question(file, destination, scheme, reading_options(columns, encoding=encoding, decimal=decimal))
    with question.about_file():
        found = certificate.certify(question.network, origin, destination, question.scheme, departure, time_limit)
    question.give_account()
    bounds = {name: getattr(found, name) for name in ("perfect", "lower", "upper", "heuristic")}
    if as_json:
        node = question.network.node_ids[question.network.node_position(origin)].item()
        trip = {"origin": node, "departure": departure, "sample": "in-sample", "units": "steps"}
        _print_json(question.names | trip | bounds | {"closed": found.closed})
    elif math.isinf(found.upper):
        print(f"No route leads from {origin} to {destination}.")
    else:
        print(f"From {origin} to {destination}, leaving in period {departure}, with {question.scheme} (in-sample)")
        for name, value in bounds.items():
            print(f"{name}: {question.steps(value)}")
        print(
            "Closed: the best policy is found."
            if found.closed
            else "Not closed: the optimum lies between lower and upper."
        )
