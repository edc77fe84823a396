"""The formats that can be read. Each is one module here, and one line below."""

from pathlib import Path

from stdroute.errors import InputError, some_of
from stdroute.readers.formats import gmns, long, matsim, osmnx, sumo, tidy, tntp, wide
from stdroute.readers.formats import imported as stored
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions, TableOptions

#: The first to recognise a file reads it. Those that are not tables come first.
FORMATS = (
    stored.FORMAT,
    tntp.FORMAT,
    osmnx.FORMAT,
    sumo.FORMAT,
    matsim.FORMAT,
    tidy.FORMAT,
    long.FORMAT,
    wide.FORMAT,
    gmns.FORMAT,
)
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet", ".tntp", ".graphml"}


def format_of(file: Candidate, options: type[TableOptions] | None = None) -> Format | None:
    """Among all formats, or those that take these options."""
    return next((kind for kind in FORMATS if options in (None, kind.options) and kind.recognise(file)), None)


def data_files(folder: Path) -> list[Path]:
    """Those that could be read. A `link.csv` stands for its whole folder."""
    files = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file()
        and not path.name.lower().startswith((".", "~", "readme", "licen"))
        and _DATA_SUFFIXES & set(map(str.lower, path.suffixes))
        and path.suffix.lower() != ".zip"
    ]
    return [path for path in files if path.name.lower() == "link.csv"] or files


def road_file(path: Path, options: TableOptions) -> tuple[Candidate, Format]:
    """The file itself, or the one road network in a folder."""
    if path.is_dir():
        # Tables of nodes, trips, flows and tolls may stand beside it.
        files = (Candidate(file, options) for file in data_files(path) if not tntp.is_companion(file))
        found = [file.path for file in files if file.path.name.lower() == "link.csv" or format_of(file, RoadOptions)]
        if not found:
            raise InputError(f"{path} has no link.csv, TNTP network or GraphML file. Give a folder that holds one.")
        if len(found) > 1:
            raise InputError(f"{path} holds several networks: {some_of([file.name for file in found])}. Name one.")
        path = found[0]
    file = Candidate(path, options)
    return file, format_of(file, RoadOptions) or gmns.FORMAT
