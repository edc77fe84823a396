"""DOT-PART, the algorithm of Gao (2010): partitions of the days, a static step, and a backward pass over time.

Read `plain.py` first: it is the whole algorithm as published. Then follow one solve from `engine.py` through
`partition.py` and `passes.py` to `static.py` and `backward.py`.

The package's backward passes, and the work that each serves:

- `plain.dot_part`: the check and the baseline of the next three.
- `backward.backward_pass`: one destination, with days in a vector. It serves `solve` and most in-sample studies.
- `city.single_day.pass_alone`: many destinations in a vector, on a day that news has told apart.
- `city.shared_days.pass_together`: the same, on days that must all choose alike.
- `analyses.held_out.planner.make_plan`: quickest routes on one forecast, in fractional steps.
- `analyses.held_out.blocks.kernels.plan_block`: the same, with many destinations in a vector.
- `analyses.held_out.goals.plan_goal`: routes to a deadline, on a forecast with its errors.
- `analyses.certify.histories.evaluate`: the lower bound, over what a traveller remembers.
- `analyses.equilibrium.splits`: queue loading, with each day weighted by its flow.

Its shortest-path routines, for times that no longer change:

- `static._shortest_paths`: Bellman-Ford, with days or collections in a vector. It starts `backward_pass`, and
  `pass_together` where the days' last times differ.
- `city.single_day._settle`: Bellman-Ford, with destinations in a vector. It starts `pass_alone`.
- `analyses.held_out.planner._plan_static`: Bellman-Ford on one forecast, in place, with the arcs chosen and a
  sign's node held fixed. It starts `make_plan`.
- `analyses.held_out.blocks.kernels._settle`: the same, with destinations in a vector. It starts `plan_block`.
- `dijkstra.search`: one root, on real-valued times. It serves `dot_part` and both loadings of an equilibrium.
- `model.trips`: SciPy's Dijkstra, to describe trips without compiling.
"""
