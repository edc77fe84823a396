"""Turning scheme strings and config values into scheme objects."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from stdroute.errors import InputError, ParameterError, suggest
from stdroute.model.folding import roads_of, with_copies
from stdroute.model.network import Network, index_ids, position_of
from stdroute.schemes.base import Links, Node, Nodes, Scheme
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.reported import Reported, Reporting


def as_scheme(scheme: str | Scheme, network: Network, folder: Path | None = None) -> Scheme:
    """A scheme object from a string such as `delayed:lag=5`."""
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str):
        raise InputError(f"The scheme is {scheme!r}. Give a string such as 'delayed:lag=5', or a Scheme.")
    name, values = split_string(scheme)
    kind = SCHEMES.load(SCHEMES.find(name, folder))
    try:
        return build_scheme(kind, values, network.periods, network.link_ids.tolist(), network.node_ids.tolist())
    except ParameterError as error:
        raise InputError(f"{scheme}: {error}") from None


def split_string(text: str) -> tuple[str, dict[str, str]]:
    """`name:key=value,key=value` as its name and values."""
    name, _, rest = text.partition(":")
    values = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or key in values:
            raise InputError(f"{text}: cannot read '{item}'. Write each parameter once, as name=value.")
        values[key] = value
    return name.strip(), values


@cache
def parameter_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in fields(kind) if field.init} if is_dataclass(kind) else {}


def build_scheme(
    kind: type[Scheme], values: Mapping[str, Any], periods: int, link_ids: Sequence[Any], node_ids: Sequence[Any]
) -> Scheme:
    """A scheme from written values, which may include the options of `Reporting`."""
    types, options = parameter_types(kind), parameter_types(Reporting)
    parameters = {name: value for name, value in values.items() if name in types or name not in options}
    for name, value in parameters.items():
        if name not in types:
            raise ParameterError(name, f"is not a parameter. {suggest(name, [*types, *options])}")
        if types[name] in (Node, Nodes):
            named = _positions(name, [value] if types[name] == Node else value, node_ids, "node")
            ids = tuple(node_ids[at] for at in sorted(set(named)))
            parameters[name] = ids[0] if types[name] == Node else ids
    scheme: Scheme = build(kind, parameters, periods, link_ids)
    reporting = {name: value for name, value in values.items() if name not in parameters}
    return Reported(scheme, build(Reporting, reporting, periods, ())) if reporting else scheme


def build(kind: Any, values: Mapping[str, Any], periods: int, link_ids: Sequence[Any]) -> Any:
    """An instance of a dataclass from written values, for a network of that many periods and those links."""
    types = parameter_types(kind)
    for name in values:
        if name not in types:
            raise ParameterError(name, f"is not a parameter. {suggest(name, types)}")
    for field in fields(kind) if is_dataclass(kind) else ():
        needed = field.init and field.default is MISSING and field.default_factory is MISSING
        if needed and field.name not in values:
            raise ParameterError(field.name, "is missing. Give it a value.")
    converted = {
        name: _links(name, value, link_ids) if types[name] == Links else _value(kind, name, value, periods)
        for name, value in values.items()
    }
    try:
        return kind(**converted)
    except InputError:
        raise
    except ValueError as error:  # a user's own check in __post_init__
        raise InputError(f"{getattr(kind, 'name', kind.__name__)}: {error}") from None


@cache
def _adapter(kind: type, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(parameter_types(kind)[name])


def _value(kind: type, name: str, value: Any, periods: int) -> Any:
    whole = parameter_types(kind)[name] is int
    share = re.fullmatch(r"(\d+\.?\d*|\.\d+)?\s*K", value) if whole and isinstance(value, str) else None
    if share:
        return math.floor(Fraction(share[1] or 1) * periods)  # exact: 0.29K of 100 is 29
    try:
        if not (whole and isinstance(value, bool)):
            return _adapter(kind, name).validate_python(value)
    except ValidationError as error:
        if not whole:
            raise ParameterError(name, f"is {value}. {error.errors()[0]['msg']}.") from None
    raise ParameterError(name, f"is {value}. Give a whole number, or a share of the horizon such as 0.25K.")


_cached_index = lru_cache(maxsize=4)(index_ids)


def _index(ids: Sequence[Any]) -> dict[str, int]:
    return _cached_index(ids if isinstance(ids, range) else tuple(ids))


def _links(name: str, value: Any, link_ids: Sequence[Any]) -> Links:
    return tuple(link_ids[at] for at in with_copies(_positions(name, value, link_ids, "link"), roads_of(link_ids)))


def _positions(name: str, value: Any, ids: Sequence[Any], noun: str) -> Sequence[int]:
    """Of a list of ids, of ids joined by `+`, or of `all`."""
    positions = _index(ids)
    if isinstance(value, list | tuple):
        parts = list(value)
    elif str(value) in positions:
        parts = [value]
    elif value == "all":
        return range(len(ids))
    else:
        parts = _split_ids(str(value), positions)
    try:
        return [position_of(part, positions, noun) for part in parts]
    except InputError as error:
        raise ParameterError(name, f"is {parts[0] if parts == value and len(parts) == 1 else value}. {error}") from None


def _split_ids(text: str, positions: Mapping[str, int]) -> list[str]:
    """Split at `+`, except where the sign is part of an id, as in the road code 110+04512."""
    pieces, parts = [piece.strip() for piece in text.split("+")], []
    while pieces:
        sizes = range(min(len(pieces), 4), 1, -1)
        size = next((size for size in sizes if "+".join(pieces[:size]) in positions), 1)
        parts.append("+".join(pieces[:size]))
        del pieces[:size]
    return parts
