"""The values that a scheme's rule gives as input files."""

from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.options import TableOptions
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.text import detect_encoding, lines_of
from stdroute.schemes.base import Links
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.parsing import parameter_types
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.study.study import Study

MOST_BYTES = 10_000_000


def read_inputs(study: Study, scheme: str) -> Parameters:
    """By parameter: the ids in the file for `Links`, and otherwise its text."""
    types, values = parameter_types(study.load(SCHEMES, scheme)), Parameters()
    for name, file in study.inputs.rules[scheme]["files"].items():
        path = Path(file)
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over {MOST_BYTES:,} bytes, and goes to every worker. Make it smaller.")
        text = "".join(lines_of(path, detect_encoding(path, None))).strip()
        values[name] = _links(path, text) if types.get(name) == Links else text
    return values


def _links(path: Path, text: str) -> list[str]:
    """A table's `link` column, or else one id on each line."""
    if text and (table := Table(path, ("link",), TableOptions())).has("link"):
        return table.names(table.whole("link"), "link")
    return [line.strip() for line in text.splitlines() if line.strip()]
