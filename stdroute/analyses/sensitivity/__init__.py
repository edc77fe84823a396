"""Which factors matter, in a study that samples ranges? It has no tasks, and reads the other analyses' tables.

`savings` reads them, `surface` fits each scheme's savings, `indices` turns a surface into Sobol indices, and `tables`
writes those with the averages that `sections` draws.
"""

from collections.abc import Iterable

from stdroute.report.parts import Section
from stdroute.sweep.study.analysis import Analysis, Results
from stdroute.sweep.study.study import Study


class Sensitivity(Analysis[None]):
    def applies(self, study: Study) -> bool:
        return study.config.design is not None

    def tables(self, study: Study) -> dict[str, bool]:
        return {"sensitivity": True, "sensitivity_effects": True, "sensitivity_pairs": _has_rivals(study)}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"factors": True, "effects": True, "pairs": _has_rivals(study)}

    def write(self, results: Results[None]) -> None:
        from stdroute.analyses.sensitivity.tables import write_tables

        write_tables(results, _has_rivals(results.study))

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.sensitivity.sections import sections

        return sections(study)


def _has_rivals(study: Study) -> bool:
    return sum(setting.label != "none" for setting in study.settings) > 1


ANALYSIS = Sensitivity()
