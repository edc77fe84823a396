"""A YAML file read with its line numbers, so that an error can point at a place."""

import codecs
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from stdroute.errors import InputError, ParameterError, suggest
from stdroute.sweep.config.keys import Parameters

Place = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)
MOST_BYTES = 2_000_000
MOST_VALUES = 200_000
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class Document:
    def __init__(self, name: str, values: Parameters | None = None) -> None:
        self.name = name
        self.values = values or {}
        self._lines: dict[Place, int] = {}
        self._count = 0

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls(str(path))
        try:
            root = yaml.compose(_text(path), yaml.SafeLoader)
            values = None if root is None else document._convert(root, ())
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(
                f"{path}, line {line}: {error.problem}. Check the brackets and quotes, and indent with spaces."
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{path} is not plain YAML text. Start from `stdroute init`.") from None
        if not isinstance(values, dict):
            raise InputError(f"{path} has no keys such as `networks:`. Start from `stdroute init`.")
        document.values = values
        return document

    def _convert(self, node: yaml.Node, place: Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        self._count += 1
        if self._count > MOST_VALUES:
            raise InputError(f"{self.name} expands to over {MOST_VALUES:,} values. Split the study.")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, index)) for index, item in enumerate(node.value)]
        values: Parameters = {}
        inherited: Parameters = {}
        for key, item in node.value:
            name = str(key.value)
            self._lines[(*place, name)] = key.start_mark.line + 1
            if name == "<<" and isinstance(item, yaml.MappingNode):
                inherited |= self._convert(item, (*place, name))
            elif name in values:
                raise self.error((*place, name), "appears twice. Keep one, with a list of values.")
            else:
                values[name] = self._convert(item, (*place, name))
        return inherited | values

    def override(self, values: Mapping[str, Any], place: Place = ()) -> None:
        """Merge in values from the command line."""
        target = self.values
        for key in place:
            target = target[str(key)]
        for key, value in values.items():
            if isinstance(value, Mapping) and isinstance(target.get(key), dict):
                self.override(value, (*place, key))
            else:
                target[key] = value
                self._lines[(*place, key)] = 0

    def error(self, place: Place, problem: str) -> InputError:
        """`place` may hold list positions where the file has a single value."""
        found: Place = ()
        for part in place:
            if (*found, part) in self._lines:
                found = (*found, part)
        line = self._lines.get(found) if found else None
        where = self.name if line is None else f"{self.name}, line {line}" if line else "command line"
        key = ".".join(part for part in place if isinstance(part, str))
        return InputError(f"{where}: {key}{'' if problem.startswith(':') else ' '}{problem}")

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        """Give the errors raised inside a place in the file."""
        try:
            yield
        except ParameterError as error:
            raise self.error((*place, error.name), error.problem) from None
        except InputError as error:
            raise self.error(place, f": {error}") from None

    def validate(
        self, model: type[Model], values: Mapping[str, Any], place: Place = (), also: tuple[str, ...] = ()
    ) -> Model:
        try:
            return model.model_validate(values)
        except ValidationError as failure:
            # A misspelt key also leaves the right one missing, and is the better thing to report.
            error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        where, context = error["loc"], error.get("ctx", {})
        if isinstance(cause := context.get("error"), ParameterError):
            raise self.error((*place, *where, cause.name), cause.problem)
        if error["type"] == "extra_forbidden":
            problem = f"is not a known key. {suggest(where[-1], [*_keys(model, where[:-1]), *also])}"
        elif error["type"] == "missing":
            problem = "is missing. Add it."
        else:
            advice = str(cause) if cause else error["msg"].replace("Input should", "It should")
            if error["type"] in ("model_type", "dict_type"):
                advice = "It should hold keys and values, written as `key: value`"
            shown = "empty" if error["input"] in (None, []) else str(error["input"])[:60]
            problem = f"is {shown}. {advice.rstrip('.')}."
            # The names of a union's members are no keys.
            where = tuple(part for part in where if part not in ("int", "str", "float") and "[" not in str(part))
        raise self.error((*place, *where), problem)


def _keys(model: type[BaseModel], place: Place) -> list[str]:
    for part in place:
        if isinstance(part, str):
            kind = model.model_fields[part].annotation
            model = next(m for m in (kind, *get_args(kind)) if isinstance(m, type) and issubclass(m, BaseModel))
    return list(model.model_fields)


def _text(path: Path) -> str:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over {MOST_BYTES:,} bytes. Is it the config?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a YAML config.") from None
    try:
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if wide else "utf-8-sig").replace("\u00a0", " ")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


def _scalar(text: str) -> Any:
    """Unlike YAML 1.1, keep 05:30, 007 and 2014-08-01 as text: they are times, ids and dates here."""
    if re.fullmatch(r"-?(0|[1-9]\d{0,30})", text):
        return int(text)
    if re.fullmatch(r"-?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?", text):
        return float(text)
    return _WORDS.get(text.lower(), text)
