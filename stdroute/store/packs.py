"""Many small files as one."""

from collections.abc import Mapping

from stdroute.model.network import Array
from stdroute.store.encoding import COMPRESSOR, squeeze, unsqueeze


def pack_grids(grids: Mapping[str, Array]) -> bytes:
    return pack({name: bytes(COMPRESSOR.encode(values)) for name, values in grids.items()})


def pack(files: Mapping[str, bytes]) -> bytes:
    """Several files as one. The head gives the size of each, or the text of one that is JSON."""
    head = squeeze([[key, data.decode() if key.endswith(".json") else len(data)] for key, data in files.items()])
    return b"".join([len(head).to_bytes(4), head, *(data for key, data in files.items() if not key.endswith(".json"))])


def unpack(content: bytes) -> dict[str, bytes]:
    files, start = {}, 4 + int.from_bytes(content[:4])
    for key, entry in unsqueeze(content[4:start]):
        files[key] = entry.encode() if isinstance(entry, str) else content[start : (start := start + entry)]
    return files
