"""What one traveller remembers, the latest reading of each road, and the forecast of a link's time from it."""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.methods import PERSISTENCE, Forecast, Predictor
from stdroute.analyses.held_out.regression import REACH
from stdroute.analyses.held_out.regressors import (
    ALL_DAY,
    BOUNDED,
    DEVIATION,
    GROUPS,
    PASSED_ON,
    PREVIOUS,
    RECENT,
    REGRESSORS,
    SHARED,
    SIZE,
)
from stdroute.compiled import inlined
from stdroute.model.network import Array

#: Places in `Memory.counts`: the roads read, the newest period read, and the trip's number.
READ, NEWEST, TRIP = range(3)


class Model(NamedTuple):
    """How readings become forecasts. Times are (period, link)."""

    usual: Array
    floor: Array  # (link,)
    against: Array  # (block, period, link): the usual readings
    block_of: Array  # (day,)
    coefficients: Array  # (read or not, age of the reading, regressor); the last age holds for all later ones
    lasting: Array  # (link,): as `link_memory`
    starts: Array  # these two are the `Neighbours`, by their roads
    members: Array
    road_of: Array
    exact: bool  # a reading of the period itself is the time
    additive: bool  # a deviation lasts as a number of steps, not as a share


class Memory(NamedTuple):
    """Arrays are by road. Those of trips hold the number of the last trip for which it was so."""

    period: Array  # of the latest reading, or -1
    deviation: Array
    bounded: Array
    near: Array  # trips: it or a neighbour has been read
    roads: Array  # those read, in order
    counts: Array
    total: Array  # (1,): of `bounded`


def empty_memory(links: int) -> Memory:
    whole = np.zeros((2, links), np.int64)
    deviation, bounded = np.zeros((2, links))
    return Memory(np.full(links, -1), deviation, bounded, whole[0], whole[1], np.zeros(3, np.int64), np.zeros(1))


def model_of(forecaster: Predictor, days: Days, road_of: Array) -> Model:
    training, usual = forecaster.training, np.array(forecaster.usual, float)
    links, block_of = usual.shape[1], np.zeros(len(days.readings), np.int64)
    if not isinstance(forecaster, Forecast):
        fading = np.zeros((2, len(usual) + 1, REGRESSORS))
        fading[1, :, SHARED + DEVIATION] = PERSISTENCE ** np.arange(len(usual) + 1)
        nobody = np.zeros(links * GROUPS + 1, np.int64), np.zeros(0, np.int64)
        return Model(
            usual, np.ones(links), usual[None], block_of, fading, np.zeros(links), *nobody, road_of, False, True
        )
    readings, (starts, members) = training.usual_readings, training.neighbours()
    against, block_of = (readings.without, readings.block_of) if days.training else (readings.times[None], block_of)
    fitted = np.zeros((2, REACH + 1, REGRESSORS))
    fitted[:, :REACH] = training.lone_coefficients.transpose(0, 2, 1)
    # A lone reading is also its road's recent, all-day and previous one.
    fitted[..., BOUNDED : GROUPS * PASSED_ON : PASSED_ON] += fitted[..., RECENT : GROUPS * PASSED_ON : PASSED_ON]
    fitted[..., SHARED + BOUNDED] += fitted[..., [SHARED + RECENT, SHARED + ALL_DAY, SHARED + PREVIOUS]].sum(axis=2)
    fitted[..., -3] += fitted[..., -2:].sum(axis=2)
    return Model(
        usual,
        training.floor.astype(float),
        np.array(against, float, order="C"),
        block_of,
        fitted,
        training.memory.astype(float),
        starts.astype(np.int64),
        road_of[members],
        road_of,
        days.exact,
        False,
    )


@inlined
def forget(memory: Memory) -> None:
    """Start a trip."""
    for road in memory.roads[: memory.counts[READ]]:
        memory.period[road] = -1
    memory.counts[READ], memory.counts[NEWEST], memory.total[0] = 0, 0, 0.0
    memory.counts[TRIP] += 1


@inlined
def read(model: Model, memory: Memory, readings: Array, day: int, period: int, road: int) -> bool:
    """Take in a reading, if there is one and it is newer than the last. Gives whether it was."""
    if period <= memory.period[road] or readings[day, period, road] == 0:
        return False
    if memory.period[road] < 0:
        memory.roads[memory.counts[READ]], memory.near[road] = road, memory.counts[TRIP]
        memory.counts[READ] += 1
        for at in range(model.starts[road * GROUPS], model.starts[(road + 1) * GROUPS]):
            memory.near[model.members[at]] = memory.counts[TRIP]
    else:
        memory.total[0] -= memory.bounded[road]
    deviation = readings[day, period, road] / model.against[model.block_of[day], period, road] - 1
    memory.period[road], memory.deviation[road] = period, deviation
    memory.bounded[road] = deviation / (1 + deviation / 2)
    memory.total[0] += memory.bounded[road]
    memory.counts[NEWEST] = max(memory.counts[NEWEST], period)
    return True


@inlined
def _age(model: Model, period: int, read_in: int) -> int:
    return int(min(abs(period - read_in), model.coefficients.shape[1] - 1))


@inlined
def common_deviation(model: Model, memory: Memory, period: int, covered: int) -> float:
    """What all the readings together say of every link, as on a wet day."""
    row = model.coefficients[covered, _age(model, period, memory.counts[NEWEST])]
    if not memory.counts[READ]:
        return 0.0
    return float(row[SHARED - 2] * memory.total[0] / (memory.counts[READ] + 1) + row[SHARED - 1])


@inlined
def forecast_time(model: Model, memory: Memory, day: int, period: int, link: int) -> float:
    """Of a link that is `near` a reading. It is the regression, with each reading at its own age."""
    road, weights = model.road_of[link], model.coefficients
    read_in, usual = memory.period[road], model.usual[period, link]
    age, own, bounded = _age(model, period, read_in), memory.deviation[road], memory.bounded[road]
    if read_in >= 0 and (model.additive or (model.exact and read_in == period)):
        against = model.against[model.block_of[day], read_in, road]
        if model.additive:
            return float(max(usual + weights[1, age, SHARED + DEVIATION] * own * against, 1.0))
        return float(max(against * (1 + own) + usual - model.usual[period, road], 1.0))  # with any turn's penalty
    covered = int(read_in >= 0 and age < weights.shape[1] - 1)
    deviation = common_deviation(model, memory, period, covered)
    if covered:
        row = weights[1, age]
        deviation += (row[SHARED + DEVIATION] + row[REGRESSORS - 4] * model.lasting[road]) * own
        deviation += (row[SHARED + BOUNDED] + row[REGRESSORS - 3] * model.lasting[road]) * bounded
        deviation += row[SHARED + SIZE] * abs(bounded)
    least, upstream, newest = np.inf, 0, 0
    for group in range(GROUPS):
        total, count = 0.0, 0
        for at in range(model.starts[road * GROUPS + group], model.starts[road * GROUPS + group + 1]):
            other = model.members[at]
            if memory.period[other] >= 0:
                age = _age(model, period, memory.period[other])
                total += weights[covered, age, group * PASSED_ON + DEVIATION] * memory.deviation[other]
                total += weights[covered, age, group * PASSED_ON + BOUNDED] * memory.bounded[other]
                count += 1
                if group < 2:
                    least, upstream = min(least, max(memory.deviation[other], 0.0)), upstream + 1
                    newest = max(newest, memory.period[other])
        deviation += total / max(count, 1)
    if upstream:
        row = weights[covered, _age(model, period, newest)]
        deviation += least * (row[SHARED - 4] + row[SHARED - 3] * (upstream > 1))
    return float(max(usual + model.usual[period, road] * deviation, model.floor[link]))
