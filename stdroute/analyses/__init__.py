"""The questions that a study can ask. See `stdroute.sweep.study.analysis` for what each folder holds."""

REGISTRY = [
    "in_sample",
    "held_out",
    "certify",
    "break_even",
    "placement",
    "equilibrium",
    "benefit",
    "gis",
    "design",
    "sensitivity",
]
#: The module whose `assign` finds a user equilibrium, for the readers of networks that have a demand.
ASSIGNMENT = "stdroute.analyses.equilibrium.usual_day"
