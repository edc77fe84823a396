"""A program written for release 1.0. It must print the same in every later release, so never change it."""

import pickle
import sys
from dataclasses import dataclass

import stdroute
from stdroute.bounds.certificate import Certificate
from stdroute.heldout.evaluation import evaluate
from stdroute.schemes import Delayed


@dataclass(frozen=True)
class FirstLink(stdroute.Scheme):
    def coverage(self, network, period):
        return stdroute.Coverage([0], period)


times = [[[1, 2], [1, 1], [3, 3]], [[1, 2], [1, 10], [3, 3]], [[1, 2], [10, 1], [3, 3]]]
network = pickle.loads(pickle.dumps(stdroute.Network.from_arrays(["a", "b", "b"], ["b", "c", "c"], times)))
solution = stdroute.solve(network, "c", "none", labels="full")
print(solution.expected_time.values.tolist(), solution.route("a", departure=0, day=1), solution.policy(0).shape)
print(stdroute.solve(network, "c", FirstLink(), objective="on_time:budget=3").objective_value.values.tolist())
print(stdroute.event_collections(network, Delayed(1), period=1), len(stdroute.check_scheme(FirstLink(), network)))
found = stdroute.certify(network, "a", "c", "none")
print(found, isinstance(found, Certificate))
print(evaluate(network.select_days([0]), network, "c", "perfect", method="persistence").values.tolist())
late = stdroute.open_results(sys.argv[1]).sel(scheme="broadcast", parameter="every=5,share=0.5")
print(late.sizes["solve"], round(late.expected_time.mean().item(), 9))
