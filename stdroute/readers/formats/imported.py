"""A network that `stdroute import` wrote."""

from pathlib import Path

from stdroute.readers.formats.base import Format
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import Imported, Quality
from stdroute.store.network_file import is_network_file, load_network, network_attributes


def read(path: Path, options: TableOptions) -> Imported:
    return Imported(load_network(path), Quality.from_dict(network_attributes(path).get("quality", {})))


FORMAT = Format(lambda file: is_network_file(file.path), read, TableOptions, name="a NETWORK.zarr")
