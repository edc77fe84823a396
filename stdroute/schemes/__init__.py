"""Information schemes: which travel times a traveller knows, and when."""

from stdroute.schemes.base import Coverage, Links, Node, Nodes, Scheme, View
from stdroute.schemes.builtin import Ahead, Delayed, NoInformation, Perfect, Predictive, Pretrip, Radio, Sign, Signs

__all__ = [
    "Ahead",
    "Coverage",
    "Delayed",
    "Links",
    "NoInformation",
    "Node",
    "Nodes",
    "Perfect",
    "Predictive",
    "Pretrip",
    "Radio",
    "Scheme",
    "Sign",
    "Signs",
    "View",
]
