"""Days as a forecaster gets them: what the traveller reads, beside the times that trips take."""

from functools import cached_property

import numpy as np

from stdroute.model.network import Array, Network


class Days:
    """Arrays are (day, period, link). `readings` is 0 in a gap or if unread, and `network` has no gap.

    With `exact`, whatever is read is the true time.
    """

    def __init__(
        self, network: Network, readings: Array, measured: Array | None, training: bool, exact: bool = False
    ) -> None:
        self.network, self.training = network, training
        self.exact = exact or readings is network.travel_time
        self.readings = np.ascontiguousarray(readings.transpose(2, 0, 1), np.float64)
        if measured is not None:
            self.readings *= measured.transpose(2, 0, 1)

    @cached_property
    def times(self) -> Array:
        return np.ascontiguousarray(self.network.travel_time.transpose(2, 0, 1), np.int32)
