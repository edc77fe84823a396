"""Information schemes: which travel times a traveller knows, and when."""

from stdroute.schemes.base import Coverage, Links, Node, Scheme
from stdroute.schemes.builtin import Delayed, NoInformation, Perfect, Predictive, Pretrip, Radio, Sign

__all__ = [
    "Coverage",
    "Delayed",
    "Links",
    "NoInformation",
    "Node",
    "Perfect",
    "Predictive",
    "Pretrip",
    "Radio",
    "Scheme",
    "Sign",
]
