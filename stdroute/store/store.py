"""The results store. Data counts only once a record with its checksums follows it."""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

from stdroute.errors import InputError
from stdroute.model.network import Array, Network, checksum
from stdroute.store.catalogue import FORMAT_VERSION, Catalogue, Name, is_batch_name
from stdroute.store.encoding import UNREADABLE, Variable, digest, encode_group, to_json, unsqueeze
from stdroute.store.files import eventually, open_files
from stdroute.store.networks import network_group
from stdroute.store.platforms import this_platform
from stdroute.store.records import Checksums
from stdroute.store.records import Record as Record
from stdroute.version import __version__

#: Records of one thing each. Only format 1 has "done".
RecordKind = Literal["done", "failed", "networks", "damaged", "scores"]
# Two copies: every row's meaning hangs on it.
CATALOGUE_KEYS = ("records/rows.json.zst", "records/rows-copy.json.zst")
FORMAT_1_KEYS = ("records/catalogue.json.zst", "records/catalogue-copy.json.zst")
#: A batch's record; its grids, until they have rows in the arrays; and its packed groups.
BATCHES, LOOSE, PACKS = "records/batches", "records/loose", "records/packs"
_Read = TypeVar("_Read")


class DamageError(InputError):
    """A stored file is missing, or differs from its record."""

    def __init__(self, location: str, key: str, state: str) -> None:
        super().__init__(location, key, state)
        self.finding = f"{key} is {state}"

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.finding}. Run `stdroute verify` and then the study, to compute it again."


@dataclass
class Outcome:
    """What one solve leaves in the store."""

    grids: dict[str, Array]  # each is (departure, node), and goes in the root array of its name
    details: dict[str, Variable] = field(default_factory=dict)
    facts: Record = field(default_factory=dict)


def require_known_format(location: object, attrs: Mapping[str, Any], newest: int = FORMAT_VERSION) -> None:
    version = attrs.get("format_version")
    if not isinstance(version, int) or version > newest:
        raise InputError(
            f"{location} has format version {version}, and stdroute {__version__} reads up to version "
            f"{newest}. Upgrade stdroute."
        )


class Store:
    def __init__(self, location: str | Path) -> None:
        self.files = open_files(location)
        self.location = self.files.location
        #: Until then, by `time.monotonic`, a file that seems missing or altered may only be late from another host.
        self.patient_until = 0.0

    def patiently(self, read: Callable[[], _Read]) -> _Read:
        """Read what is known to have been written."""
        found: list[_Read] = []

        def is_read() -> bool:
            with suppress(DamageError):
                found.append(read())
            return bool(found)

        left = self.patient_until - time.monotonic()
        return found[0] if left > 0 and eventually(is_read, left) else read()

    def check_format(self) -> None:
        try:
            attrs = json.loads(self.files.read("zarr.json") or b"")["attributes"]
        except (ValueError, KeyError, TypeError):
            return  # new, or damaged in a way that the catalogue repairs
        if attrs.get("stdroute") != "results" and not self._has_any(CATALOGUE_KEYS + FORMAT_1_KEYS):
            raise InputError(f"{self.location} is not a stdroute results store. Choose another place.")
        if "format_version" in attrs:
            require_known_format(self.location, attrs)

    def _has_any(self, keys: Iterable[str]) -> bool:
        return not set(keys).isdisjoint(f"records/{name}" for name in self.files.names("records"))

    def is_format_1(self) -> bool:
        return not self._has_any(CATALOGUE_KEYS) and (self._has_any(FORMAT_1_KEYS) or bool(self.ids("done")))

    def catalogue(self) -> Catalogue | None:
        """The catalogue, or None for a store that has none yet."""
        self.check_format()
        for key in CATALOGUE_KEYS:
            try:
                saved = unsqueeze(self.files.read(key) or b"")
            except UNREADABLE:
                continue
            require_known_format(self.location, saved)
            return Catalogue.decode(saved)
        if any(Name.parse(name).periods for name in self.batches() - self.loose()):
            raise self.lost(CATALOGUE_KEYS[0])
        return None

    def catalogue_stamp(self) -> str:
        """Two hosts with the same stamp see the same catalogue."""
        return digest(b"".join(self.files.read(key) or b"" for key in CATALOGUE_KEYS))

    def lost(self, key: str) -> InputError:
        return InputError(f"{self.location}: both copies of {key} are lost. Restore one, or start in a new folder.")

    def save_catalogue(self, catalogue: Catalogue) -> None:
        self.update(dict.fromkeys(CATALOGUE_KEYS, catalogue.encode()).items())

    def update(self, files: Iterable[tuple[str, bytes]]) -> None:
        """Write those that differ, so that a backup sees no change where there is none."""
        for key, content in files:
            if self.files.read(key) != content:
                self.files.write(key, content)

    def batches(self) -> set[str]:
        return set(filter(is_batch_name, self.files.names(BATCHES)))

    def loose(self) -> set[str]:
        return set(filter(is_batch_name, self.files.names(LOOSE)))

    def withdraw(self, batch: str, reason: str) -> None:
        """So that the next run makes a damaged batch's solves again."""
        self.commit("damaged", batch, reason=reason)
        self.files.remove(f"{BATCHES}/{batch}")

    def ids(self, kind: RecordKind) -> set[str]:
        return {name.removesuffix(".json") for name in self.files.names(f"records/{kind}") if name.endswith(".json")}

    def has(self, kind: RecordKind, name: str) -> bool:
        return self.files.read(f"records/{kind}/{name}.json") is not None

    def record(self, kind: RecordKind, name: str) -> Record:
        key = f"records/{kind}/{name}.json"
        content = self.files.read(key)
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            record: Record = json.loads(content or b"")
            if record.pop("sha256") == digest(to_json(record)) and record["id"] == name:
                return record
        raise DamageError(self.location, key, "missing" if content is None else "altered")

    def write(self, files: Iterable[tuple[str, bytes]]) -> Checksums:
        written = {}
        for key, content in files:
            self.files.write(key, content)
            written[key] = len(content), digest(content)
        return written

    def commit(self, kind: RecordKind, name: str, files: Iterable[tuple[str, bytes]] = (), **facts: Any) -> None:
        """Write the files, and then the record that makes them count."""
        record = {"id": name, "files": self.write(files), "stdroute": __version__, "platform": this_platform(), **facts}
        self.files.write(f"records/{kind}/{name}.json", to_json({**record, "sha256": digest(to_json(record))}))

    def forget(self, kind: RecordKind, name: str) -> None:
        self.files.remove(f"records/{kind}/{name}.json")

    def condemn(self, kind: RecordKind, name: str, error: DamageError) -> None:
        """Withdraw a record, so that the next run makes its data again."""
        self.commit("damaged", name, reason=error.finding)
        self.forget(kind, name)

    def reader(self, files: Checksums) -> Callable[[str], bytes]:
        """Reads these files, each checked."""
        return lambda key: self.checked(key, self.files.read(key), *files[key])

    def checked(self, key: str, content: bytes | None, size: int, expected: str) -> bytes:
        if content is None or digest(content) != expected:
            state = "missing" if content is None else "cut short" if len(content) < size else "altered"
            raise DamageError(self.location, key, state)
        return content

    def save_network(self, name: str, network: Network, whole: bool, **recipe: Any) -> None:
        """As a group of its own."""
        variables, attrs = network_group(network, whole)
        facts = {"checksum": checksum(network), "whole": whole, **recipe}
        self.forget("networks", name)  # no record may describe files that are being replaced
        self.commit("networks", name, encode_group(f"networks/{name}/", variables, attrs | facts), **facts)
        self.forget("damaged", name)
