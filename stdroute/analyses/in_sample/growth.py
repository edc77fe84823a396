"""How running time grows: a fit of seconds = c x links^a x periods^b x days^d for each scheme."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from stdroute.statistics.intervals import Estimate, half_width
from stdroute.statistics.tables import Record

FACTORS = ("links", "periods", "days")


def fit_growth(solves: Iterable[Record]) -> Iterator[Record]:
    samples = defaultdict(list)
    for row in solves:
        samples[row["scheme"], row["parameter"]].append([row[name] for name in (*FACTORS, "seconds")])
    for (scheme, parameter), sample in samples.items():
        logs = np.log(np.array(sample, float))
        varied = [index for index in range(len(FACTORS)) if np.ptp(logs[:, index]) > 0]
        design = np.column_stack([np.ones(len(logs)), logs[:, varied]])
        solution, _, rank, _ = np.linalg.lstsq(design, logs[:, -1])
        freedom = len(logs) - design.shape[1]
        exponents = dict.fromkeys(FACTORS, Estimate(math.nan, math.nan, math.nan))
        if rank == design.shape[1] and freedom > 0:  # otherwise the factors cannot be told apart
            variance = np.sum((design @ solution - logs[:, -1]) ** 2) / freedom
            errors = np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
            for index, power, error in zip(varied, solution[1:], errors[1:], strict=True):
                margin = half_width(error, freedom)
                exponents[FACTORS[index]] = Estimate(power, power - margin, power + margin)
        row = {"scheme": scheme, "parameter": parameter, "solves": len(logs)}
        for name, estimate in exponents.items():
            row |= estimate.columns(f"{name}_exponent")
        yield row
