"""Information schemes: which travel times a traveller knows, and when."""

from stdroute.schemes.base import Coverage, Links, Scheme
from stdroute.schemes.builtin import Delayed, NoInformation, Perfect, Predictive, Pretrip, Radio

__all__ = [
    "Coverage",
    "Delayed",
    "Links",
    "NoInformation",
    "Perfect",
    "Predictive",
    "Pretrip",
    "Radio",
    "Scheme",
]
