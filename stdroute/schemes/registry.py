"""Finding a scheme's class by name: built in, installed by a package, or in a study's own file."""

import hashlib
import inspect
import sys
import traceback
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from stdroute.errors import InputError, suggest
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import BUILTIN

ENTRY_POINT_GROUP = "stdroute.schemes"
# Raise this when a built-in scheme's coverage changes, so that stored solves are not reused.
BUILTIN_VERSION = "1"


@dataclass(frozen=True)
class SchemeCode:
    """Where a scheme's class comes from. A study's own file travels to workers as `source`."""

    name: str
    version: str
    source: str | None = None

    def load(self) -> type[Scheme]:
        if self.source is not None:
            return _class_in_source(self.name, self.source)
        if find_scheme(self.name).version != self.version:
            raise InputError(f"Scheme {self.name} is installed in another version here. Install the same one.")
        return BUILTIN.get(self.name) or _installed_class(self.name)


def find_scheme(name: str, folder: Path | None = None) -> SchemeCode:
    """Look among the built-in schemes, then for `folder/schemes/<name>.py`, then among packages."""
    own = {path.stem: path for path in folder.glob("schemes/*.py")} if folder else {}
    if name in BUILTIN:
        if name in own:
            raise InputError(f"{own[name]} has the name of a built-in scheme. Rename the file.")
        return SchemeCode(name, BUILTIN_VERSION)
    if name in own:
        return scheme_in_file(own[name])
    if name in _entry_points():
        return SchemeCode(name, _installed_version(name))
    raise InputError(f"There is no scheme {name}. {suggest(name, [*BUILTIN, *own, *_entry_points()])}")


def scheme_in_file(path: Path) -> SchemeCode:
    try:
        source = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save the scheme there as UTF-8.") from None
    code = SchemeCode(path.stem, _digest(source.encode()), source)
    code.load()
    return code


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _class_in_source(name: str, source: str) -> type[Scheme]:
    filename = f"schemes/{name}.py"
    module = ModuleType(f"stdroute_scheme_{_digest(source.encode())}")
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, filename, "exec"), module.__dict__)  # an import, from text
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{filename}, line {line}: {type(error).__name__}: {error}. Mend the file.") from None
    for value in vars(module).values():
        if inspect.isclass(value) and issubclass(value, Scheme) and getattr(value, "name", None) == name:
            if inspect.isabstract(value):
                raise InputError(f"{filename}: {value.__name__} has no coverage method. Add one.")
            return value
    wanted = name.title().replace("_", "")
    raise InputError(f"{filename} defines no scheme named {name}. Add `class {wanted}(Scheme)`.")


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def _installed_class(name: str) -> type[Scheme]:
    point = _entry_points()[name]
    try:
        loaded = point.load()
    except Exception as error:
        raise InputError(f"Scheme {name} ({point.value}) fails to load: {error}. Reinstall it.") from None
    if not (inspect.isclass(loaded) and issubclass(loaded, Scheme)):
        raise InputError(f"Entry point {name} ({point.value}) is not a Scheme. Point it at a subclass.")
    return loaded


@cache
def _installed_version(name: str) -> str:
    # All of the package's code counts: an editable install changes without a new version number.
    package = sys.modules[_installed_class(name).__module__.partition(".")[0]]
    folders = getattr(package, "__path__", None)
    if folders:
        files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    else:
        files = [Path(inspect.getfile(package))]
    distribution = _entry_points()[name].dist
    release = distribution.version if distribution else ""
    return _digest(release.encode() + b"".join(file.read_bytes() for file in files))
