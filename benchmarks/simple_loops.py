"""What a competent user would write for one case: expected times to node 0, which every node can reach."""

import numpy as np
from numba import njit

FAR = 10**9


@njit(cache=True)
def by_day(nodes: int, tails: np.ndarray, heads: np.ndarray, times: np.ndarray, steps: int) -> np.ndarray:
    """`perfect`, where each day is known from the start: its time-dependent shortest paths."""
    periods, links, days = times.shape
    last = (periods - 1) * steps
    labels = np.full((last + 1, nodes, days), FAR, np.int32)
    labels[:, 0] = 0
    for t in range(last, -1, -1):
        changed = True
        while changed:
            before = labels[t].sum() if t == last else 0
            for link in range(links):
                own, time, head = labels[t, tails[link]], times[t // steps, link], heads[link]
                for day in range(days):
                    own[day] = min(own[day], time[day] + labels[min(t + time[day], last), head, day])
            changed = t == last and labels[t].sum() < before
    return labels[::steps].sum(axis=2) / days


@njit(cache=True)
def on_means(nodes: int, tails: np.ndarray, heads: np.ndarray, times: np.ndarray, steps: int) -> np.ndarray:
    """`none`: one link for all days, by the least sum."""
    periods, links, days = times.shape
    last = (periods - 1) * steps
    labels, candidate = np.zeros((last + 1, nodes, days), np.int32), np.empty(days, np.int32)
    labels[last, 1:] = FAR
    for t in range(last, -1, -1):
        changed, least = True, np.full(nodes, FAR * days)
        chosen, least[0] = np.full(nodes, -1), 0
        while changed:
            changed = False
            for link in range(links):
                tail, head, time, total = tails[link], heads[link], times[t // steps, link], 0
                for day in range(days):
                    candidate[day] = time[day] + labels[min(t + time[day], last), head, day]
                    total += candidate[day]
                if total < least[tail] or (total == least[tail] and link <= chosen[tail]):
                    for day in range(days):
                        changed |= t == last and labels[t, tail, day] != candidate[day]
                        labels[t, tail, day] = candidate[day]
                    least[tail], chosen[tail] = total, link
    return labels[::steps].sum(axis=2) / days


@njit(cache=True)
def by_collection(nodes: int, tails: np.ndarray, heads: np.ndarray, times: np.ndarray, steps: int) -> np.ndarray:
    """`perfect`, where some days look alike at first: one link for each event collection, by the least sum."""
    periods, links, days = times.shape
    first_like = np.zeros((periods, days), np.int64)
    for period in range(periods):
        for day in range(days):
            for other in range(day + 1):
                alike = period == 0 or first_like[period - 1, other] == first_like[period - 1, day]
                if alike and (times[period, :, other] == times[period, :, day]).all():
                    first_like[period, day] = other
                    break
    last = (periods - 1) * steps
    labels, candidate = np.full((last + 1, nodes, days), FAR, np.int32), np.empty(days, np.int32)
    labels[:, 0], total = 0, np.empty(days, np.int64)
    for t in range(last, -1, -1):
        leader, least, changed = first_like[t // steps], np.full((nodes, days), FAR * days), True
        all_alone = (leader == np.arange(days)).all()
        while changed:
            before = labels[t].sum() if t == last else 0
            for link in range(links):
                own, time, head = labels[t, tails[link]], times[t // steps, link], heads[link]
                if all_alone:
                    for day in range(days):
                        own[day] = min(own[day], time[day] + labels[min(t + time[day], last), head, day])
                elif tails[link]:
                    total[:], best = 0, least[tails[link]]
                    for day in range(days):
                        candidate[day] = time[day] + labels[min(t + time[day], last), head, day]
                        total[leader[day]] += candidate[day]
                    for day in range(days - 1, -1, -1):  # a leader comes last
                        if total[leader[day]] < best[leader[day]]:
                            own[day], best[day] = candidate[day], total[leader[day]]
            changed = t == last and labels[t].sum() < before
    return labels[::steps].sum(axis=2) / days
