"""The interface of a held-out method that a user writes."""

from abc import ABC, abstractmethod
from typing import ClassVar

from stdroute.analyses.held_out.splits import BUILTIN_METHODS
from stdroute.model.network import Array, Network
from stdroute.plugins import Plugins, name_after_class


class Forecaster(ABC):
    """Turns what a traveller has read so far into a forecast of the day. Subclass it to add a held-out method.

    Parameters
    ----------
    train : Network
        The training days, without gaps. Fit whatever you need in `__init__`.

    Examples
    --------
    >>> import numpy as np, stdroute
    >>> class Latest(stdroute.Forecaster):
    ...     def predict(self, readings):
    ...         usual = self.train.travel_time @ self.train.probability
    ...         return np.where(np.isnan(readings), usual, readings)
    >>> roads = stdroute.Network.from_arrays([1, 1], [0, 0], [[[2, 9], [5, 5]]])
    >>> stdroute.evaluate(roads, roads, 0, "perfect", method=Latest).values[0, 1].tolist()
    [2.0, 5.0]
    """

    #: The method's name in configs; by default the class name in snake case.
    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        name_after_class(cls)

    def __init__(self, train: Network) -> None:
        self.train = train

    @abstractmethod
    def predict(self, readings: Array) -> Array:
        """Travel times (period, link) in steps. `readings` is (period, link), and NaN where nothing is known."""


#: The built-in methods forecast many days at once, in `methods.py`; here they only hold their names.
FORECASTERS = Plugins[Forecaster]("method", Forecaster, dict.fromkeys(BUILTIN_METHODS, Forecaster))  # type: ignore[type-abstract]
