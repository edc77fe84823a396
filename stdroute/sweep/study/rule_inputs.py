"""The values that a scheme's rule gives as input files."""

from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.options import TableOptions
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.text import detect_encoding, lines_of
from stdroute.schemes.base import Links, Nodes
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.parsing import parameter_types
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.study.study import Study

MOST_BYTES = 10_000_000


def read_inputs(study: Study, scheme: str) -> Parameters:
    """By parameter: the ids in the file for `Links` and `Nodes`, and otherwise its text."""
    types, values = parameter_types(study.load(SCHEMES, scheme)), Parameters()
    for name, file in study.inputs.rules[scheme]["files"].items():
        path = Path(file)
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over {MOST_BYTES:,} bytes, and goes to every worker. Make it smaller.")
        text = "".join(lines_of(path, detect_encoding(path, None))).strip()
        noun = "link" if types.get(name) == Links else "node" if types.get(name) == Nodes else None
        values[name] = _ids(path, text, noun) if noun else text
    return values


def _ids(path: Path, text: str, noun: str) -> list[str]:
    """A table's `link` or `node` column, or else one id on each line."""
    if text and (table := Table(path, (noun,), TableOptions())).has(noun):
        return table.names(table.whole(noun), noun)
    return [line.strip() for line in text.splitlines() if line.strip()]
