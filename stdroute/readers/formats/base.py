"""What a format is: how to recognise its files, how to read them, and the options that it takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stdroute.readers.options import TableOptions
from stdroute.readers.roads.curves import Curves
from stdroute.readers.tabular.columns import ROLES
from stdroute.readers.tabular.table import Table


@dataclass
class Candidate:
    """A file whose format is not known yet."""

    path: Path
    options: TableOptions

    @cached_property
    def table(self) -> Table:
        return Table(self.path, list(ROLES), self.options)

    def beside(self, *names: str) -> Path | None:
        """The first other file in the same folder to have one of these lower-case names."""
        files = {file.name.lower(): file for file in sorted(self.path.parent.iterdir()) if file != self.path}
        return next((files[name] for name in names if name in files), None)


@dataclass(frozen=True)
class Format:
    """`read` takes the file and its `options`, whose class also says what it gives.

    RoadOptions: Roads. ReadingOptions: a ReadingFile. TableOptions: a whole network, as Imported.
    """

    recognise: Callable[[Candidate], bool]
    read: Callable[[Path, Any], Any]
    options: type[TableOptions]
    #: The files beside it that `read` opens too, by role.
    companions: Callable[[Candidate], dict[str, Path]] = lambda file: {}
    #: For a format of roads with capacities: it takes the Roads that `read` gave, and the options.
    read_curves: Callable[[Any, Any], Curves] | None = None
    #: As users know it, for the message that lists the kinds of file that are read.
    name: str = ""
    #: Those that it heeds, of the options that only some formats of roads do.
    takes: tuple[str, ...] = ()
