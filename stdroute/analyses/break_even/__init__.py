"""Fresh and local, or late and global? It has no tasks of its own, and reads the other analyses' tables."""

from stdroute.sweep.study.analysis import Analysis
from stdroute.sweep.study.study import Study


class BreakEven(Analysis):
    def applies(self, study: Study) -> bool:
        """It takes fresh news at two partial coverages, and late news of every link."""
        radios = _radios(study)
        late = any(own.scheme == "delayed" and own.values.keys() == {"lag"} for own in study.settings)
        whole = any(links in ("all", "random 100%") and lag != "0" for links, lag in radios)
        return (late or whole) and sum(links.startswith("random") and lag == "0" for links, lag in radios) > 1

    def tables(self, study: Study) -> dict[str, bool]:
        return {"break_even": True}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"break_even": len({lag for _, lag in _radios(study)}) > 1}


def _radios(study: Study) -> set[tuple[str, str]]:
    plain = (own.values for own in study.settings if own.scheme == "radio" and own.values.keys() <= {"links", "lag"})
    return {(str(values.get("links")), str(values.get("lag", 0))) for values in plain}


ANALYSIS = BreakEven()
