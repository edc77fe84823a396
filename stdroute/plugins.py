"""Finding a class by name: built in, in a study's own file, or installed by a package."""

import hashlib
import inspect
import re
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar, cast

from stdroute.errors import InputError, suggest

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Code:
    """Where a class comes from. `version` is empty for a built-in one. A study's own file travels as `source`."""

    name: str
    version: str = ""
    source: str | None = None


def name_after_class(cls: Any) -> None:
    """Unless a class gives its own `name`, it is the class's in snake case."""
    if "name" not in cls.__dict__:
        cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()


@dataclass(frozen=True, eq=False)
class Plugins(Generic[Kind]):
    """One kind of thing that users add, as `<noun>s/<name>.py` in a study or an entry point in `stdroute.<noun>s`."""

    noun: str
    base: Any
    builtin: Mapping[str, type[Kind]]
    #: Built-in names that were free in an earlier release. A user's own of that name goes first.
    yielding: tuple[str, ...] = ()

    def find(self, name: str, folder: Path | None = None) -> Code:
        files = {path.stem: path for path in folder.glob(f"{self.noun}s/*.py")} if folder else {}
        taken = name in self.yielding and (name in files or name in _entry_points(self.noun))
        if name in self.builtin and not taken:
            if name in files:
                raise InputError(f"{files[name]} has the name of a built-in {self.noun}. Rename the file.")
            return Code(name)
        if name in files:
            try:
                source = files[name].read_text(encoding="utf-8-sig")
            except (OSError, UnicodeError) as error:
                raise InputError(f"{files[name]} cannot be read ({error}). Save it as UTF-8.") from None
            _class_in_source(self, name, source)
            return Code(name, _digest(source.encode()), source)
        if name in _entry_points(self.noun):
            return Code(name, _installed_version(self, name))
        choices = [*self.builtin, *files, *_entry_points(self.noun)]
        raise InputError(f"There is no {self.noun} {name}. {suggest(name, choices)}")

    def load(self, code: Code) -> type[Kind]:
        if code.source is not None:
            return _class_in_source(self, code.name, code.source)
        if self.find(code.name).version != code.version:
            raise InputError(f"The {self.noun} {code.name} is installed in another version here. Install the same one.")
        return _installed_class(self, code.name) if code.version else self.builtin[code.name]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _class_in_source(plugins: Plugins[Kind], name: str, source: str) -> type[Kind]:
    filename = f"{plugins.noun}s/{name}.py"
    module = ModuleType(f"stdroute_{plugins.noun}_{_digest(source.encode())}")
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, filename, "exec"), module.__dict__)  # an import, from text
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{filename}, line {line}: {type(error).__name__}: {error}. Mend the file.") from None
    for value in vars(module).values():
        if inspect.isclass(value) and issubclass(value, plugins.base) and getattr(value, "name", None) == name:
            for method in getattr(value, "__abstractmethods__", ()):
                raise InputError(f"{filename}: {value.__name__} has no {method} method. Add one.")
            return cast(type[Kind], value)
    wanted = name.title().replace("_", "")
    raise InputError(
        f"{filename} defines no {plugins.noun} named {name}. Add `class {wanted}({plugins.base.__name__})`."
    )


@cache
def _entry_points(noun: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"stdroute.{noun}s")}


def _installed_class(plugins: Plugins[Kind], name: str) -> type[Kind]:
    point, base = _entry_points(plugins.noun)[name], plugins.base.__name__
    try:
        loaded = point.load()
    except Exception as error:
        raise InputError(f"{base} {name} ({point.value}) fails to load: {error}. Reinstall it.") from None
    if not (inspect.isclass(loaded) and issubclass(loaded, plugins.base)):
        raise InputError(f"Entry point {name} ({point.value}) is not a {base}. Point it at a subclass.")
    return cast(type[Kind], loaded)


@cache
def _installed_version(plugins: Plugins[Any], name: str) -> str:
    # All of the package's code counts: an editable install changes without a new version number.
    package = sys.modules[_installed_class(plugins, name).__module__.partition(".")[0]]
    folders = getattr(package, "__path__", None)
    if folders:
        files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    else:
        files = [Path(inspect.getfile(package))]
    distribution = _entry_points(plugins.noun)[name].dist
    release = distribution.version if distribution else ""
    return _digest(release.encode() + b"".join(file.read_bytes() for file in files))
