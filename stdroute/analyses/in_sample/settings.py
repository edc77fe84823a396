"""What a study asks of its in-sample solves."""

import re
from typing import Literal

from pydantic import Field

from stdroute.sweep.config.keys import Keys
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import TaskOptions

IN_SAMPLE_WARNING = (
    "Do not plan on these values. They are in-sample: routes are timed on the very days that they were planned from. "
    "That makes late or partial news seem far better than it is, and live news of every link a little worse. "
    "Add held_out to the config for the values on other days."
)


class InSampleKeys(Keys):
    reliability: bool = Field(
        default=True, description="Also store each trip's standard deviation and 95th percentile."
    )
    labels: Literal["expected", "full"] = Field("expected", description="full adds per-day labels and the policy.")


class SolveOptions(TaskOptions, total=False):
    full: bool  # keep per-day labels and the policy
    timing: bool
    spread: bool  # the config's `reliability`; stored identities hold this name
    nodes: str  # a digest of the nodes whose results are stored, where those are not all


def swept_curves(study: Study) -> dict[str, bool]:
    """Whether value can be drawn against lag, and against coverage. Each curve is one cell's, so a design has none."""
    settings = [] if study.config.design else study.settings
    simple = {setting.scheme for setting in settings if varies_one_thing(setting.parameter)}
    return {"lag": "delayed" in simple, "coverage": "radio" in simple}


def varies_one_thing(parameter: str) -> bool:
    return re.sub(r",lag=0$|^lag=0,", "", parameter).count("=") == 1
