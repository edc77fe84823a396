"""The yearly benefit in money: held-out vehicle-hours, priced."""

import math
from collections.abc import Iterable, Iterator

from pydantic import Field

from stdroute.analyses.equilibrium.findings import LARGE_GAP, per_cent, rows_of
from stdroute.analyses.equilibrium.study_keys import EquilibriumKeys
from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.report.parts import ANSWER, MOST_ROWS, Chapter, Section, Table, scheme_label, with_interval
from stdroute.statistics.intervals import Estimate
from stdroute.statistics.tables import Record
from stdroute.sweep.config.keys import Keys
from stdroute.sweep.study.analysis import Analysis, Results
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.services import service_name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_columns, cell_names, first_rows, table_rows

FIXED, EQUILIBRIUM = "unchanged", "equilibrium"


class Prices(Keys):
    value_of_time: float = Field(gt=0, le=1e9, description="What a vehicle-hour is worth.")
    days_per_year: float = Field(gt=0, le=366, description="The days in a year that are like the study's.")
    currency: str = Field(default="", max_length=12, description="Its name, for the report.")


class BenefitKeys(Keys):
    benefit: Prices | None = Field(default=None, description="Also give the yearly benefit in money.")


class Benefit(Analysis[None]):
    keys = BenefitKeys

    def prepare(self, study: Study) -> None:
        if not has_unseen_days(study):
            raise study.document.error(("benefit",), "would price in-sample savings, which mislead. Add `held_out:`.")
        if not (counts_vehicles(study) or _has_equilibrium(study)):
            raise study.document.error(
                ("benefit",), "needs the number of trips. Add `trips: {destinations: zones, weights: FILE}`."
            )

    def tables(self, study: Study) -> dict[str, bool]:
        return {"yearly_benefit": True}

    def write(self, results: Results[None]) -> None:
        results.write("yearly_benefit", _priced(results.study))

    def sections(self, study: Study) -> Iterable[Section]:
        prices, rows = study.section(Prices), first_rows(study, "yearly_benefit", "traffic", "share", "demand_factor")
        unit = f" {prices.currency}".rstrip()
        # Where it is known, the value that counts the crowding of detours is the one to take away.
        traffic, chapter = (EQUILIBRIUM, Chapter.OPENING) if _has_equilibrium(study) else (FIXED, Chapter.LEAD)
        rows = [row for row in rows if row["traffic"] == traffic and not math.isnan(row["yearly_benefit"])]
        if not rows:
            return [Section(chapter, ANSWER, ["No saving is priced, for want of a clock or of an equilibrium."])]
        usual = min((row["demand_factor"] for row in rows), key=lambda factor: abs(factor - 1))
        best = max(
            (row for row in rows if row["demand_factor"] == usual),
            key=lambda row: (scheme_label(row) == "perfect", row["share"], row["yearly_benefit"]),
        )
        words = (
            f"At {prices.value_of_time:,g}{unit} for a vehicle-hour and {prices.days_per_year:g} such days, "
            f"{_case(study, best)} is worth {_amount(best)}{unit} a year."
        )
        if traffic == FIXED:
            words += " That is if those who change route slow no road; an equilibrium counts their crowding."
        if len(study.series) > 1:
            words += f" It is for the first networks ({cell_names(study)[0]}); yearly_benefit.csv has all."
        elif study.config.design:
            words += " It is the average over the ranges; yearly_benefit.csv has each point."
        body = [[_case(study, row), _amount(row)] for row in rows[:MOST_ROWS]]
        header = ["service", f"yearly benefit{unit and ',' + unit}"]
        table = Table("A year, held-out, with 95% intervals", header, body, folded=len(body) > 8)
        return [Section(chapter, ANSWER, [words], tables=[table])]


def _has_equilibrium(study: Study) -> bool:
    return study.keys(EquilibriumKeys).equilibrium is not None


def _case(study: Study, row: Record) -> str:
    words = service_name(study, row)
    if row["traffic"] == EQUILIBRIUM:
        words += f" for {per_cent(row['share'])} of drivers"
    return words if row["demand_factor"] == 1 else f"{words}, at {row['demand_factor']:g} times the demand"


def _amount(row: Record) -> str:
    """To three digits, which is more than any such estimate has."""
    names = [name for name in row if name.startswith("yearly_benefit")]
    return with_interval({name: float(f"{row[name]:.3g}") for name in names}, "yearly_benefit", 0)


def _hours_saved(study: Study) -> Iterator[tuple[Record, str, Estimate]]:
    def scaled(row: Record, name: str, factor: float) -> Estimate:
        return Estimate(*(factor * row[name + end] for end in ("", "_low", "_high")))

    for row in table_rows(study, "held_out_vehicle_hours"):
        if scheme_label(row) != "none":
            yield row | {"share": 1.0, "demand_factor": 1.0}, FIXED, scaled(row, "vehicle_hours_saved", 1)
    for row in rows_of(study, "held_out_equilibrium"):
        if row["share"]:
            is_equilibrium = row["converged"] and row["gap"] <= LARGE_GAP
            hours = row["trips"] / 60 if is_equilibrium else math.nan
            yield row, EQUILIBRIUM, scaled(row, "everybody_saved_minutes", hours)


def _priced(study: Study) -> Iterator[Record]:
    prices = study.section(Prices)
    for row, traffic, hours in _hours_saved(study):
        money = Estimate(*(prices.value_of_time * prices.days_per_year * value for value in hours))
        yield {
            **cell_columns(study)[row["cell"]],
            **{name: row[name] for name in ("scheme", "parameter", "sample", "share", "demand_factor")},
            "traffic": traffic,
            **hours.columns("vehicle_hours_saved"),
            **money.columns("yearly_benefit"),
        }


ANALYSIS = Benefit()
