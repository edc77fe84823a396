"""One network as a Zarr store of its own."""

import json
import shutil
import uuid
from pathlib import Path
from typing import Any

from stdroute.errors import InputError
from stdroute.model.network import Network, checksum
from stdroute.store.encoding import decode_group, encode_group
from stdroute.store.networks import TURNS_FORMAT, network_from_group, network_group
from stdroute.store.store import require_known_format
from stdroute.version import __version__

#: Format 2 changed only stores of results, so every release still reads these, unless they have turns.
FORMAT_VERSION = 1


def is_network_file(path: Path) -> bool:
    return (path / "zarr.json").is_file()


def network_attributes(path: Path) -> dict[str, Any]:
    try:
        attrs: dict[str, Any] = json.loads((path / "zarr.json").read_bytes())["attributes"]
        known = "checksum" in attrs and "steps_per_period" in attrs
    except (OSError, ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{path} is not a stdroute network. Make one with `stdroute import`.")
    require_known_format(path, {"format_version": FORMAT_VERSION} | attrs, TURNS_FORMAT)
    return attrs


def require_replaceable(path: Path) -> None:
    try:
        ours = not path.exists() or network_attributes(path).get("stdroute") == "network"
    except InputError:
        ours = False
    if not ours:
        raise InputError(f"{path} exists, and is not a network that this release wrote. Choose another --out.")


def save_network(path: Path, network: Network, **facts: Any) -> None:
    """Write beside the target and then swap, so that a failure leaves an earlier network whole."""
    require_replaceable(path)
    variables, attrs = network_group(network, whole=True)
    attrs |= {"stdroute": "network", "format_version": attrs.get("format_version", FORMAT_VERSION)}
    attrs["version"] = __version__
    scratch = path.absolute().parent / f".{uuid.uuid4().hex}.partial"
    try:
        for key, content in encode_group("new/", variables, attrs | {"checksum": checksum(network)} | facts):
            (scratch / key).parent.mkdir(parents=True, exist_ok=True)
            (scratch / key).write_bytes(content)
        if path.exists():
            path.rename(scratch / "old")
        (scratch / "new").rename(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def load_network(path: Path) -> Network:
    attrs = network_attributes(path)
    if attrs.get("whole") is False:
        raise InputError(f"{path} holds a recipe without travel times. Run its study with keep_networks: whole.")
    try:
        network = network_from_group(*decode_group(lambda key: (path / key).read_bytes(), ""))
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, IndexError, AttributeError):
        network = None
    if network is None or checksum(network) != attrs["checksum"]:
        raise InputError(f"{path} is damaged or was edited: it does not match its checksum. Import it again.")
    return network
