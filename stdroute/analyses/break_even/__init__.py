"""Fresh and local, or late and global? It has no tasks of its setting, and reads the other analyses' tables."""

from collections.abc import Iterable

from stdroute.analyses.break_even.tables import break_even_rows
from stdroute.report.parts import Section
from stdroute.sweep.study.analysis import Analysis, Results
from stdroute.sweep.study.study import Study


class BreakEven(Analysis[None]):
    def applies(self, study: Study) -> bool:
        """It takes fresh news at two partial coverages, and late news of every link, all in each cell."""
        if study.config.design:
            return False
        radios = _radios(study)
        late = any(setting.scheme == "delayed" and setting.values.keys() == {"lag"} for setting in study.settings)
        whole = any(links in ("all", "random 100%") and lag != "0" for links, lag in radios)
        return (late or whole) and sum(links.startswith("random") and lag == "0" for links, lag in radios) > 1

    def tables(self, study: Study) -> dict[str, bool]:
        return {"break_even": True}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"break_even": len({lag for _, lag in _radios(study)}) > 1}

    def write(self, results: Results[None]) -> None:
        results.write("break_even", break_even_rows(results.study))

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.break_even.sections import sections

        return sections(study)


def _radios(study: Study) -> set[tuple[str, str]]:
    plain = (
        setting.values
        for setting in study.settings
        if setting.scheme == "radio" and setting.values.keys() <= {"links", "lag"}
    )
    return {(str(values.get("links")), str(values.get("lag", 0))) for values in plain}


ANALYSIS = BreakEven()
