"""The results store. Data counts only once a record with its checksums follows it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from stdroute import __version__
from stdroute.errors import InputError
from stdroute.model.network import Array, Network, checksum
from stdroute.store.catalogue import FORMAT_VERSION, Catalogue
from stdroute.store.encoding import (
    Variable,
    decode_chunks,
    decode_group,
    digest,
    encode_chunks,
    encode_group,
    to_json,
)
from stdroute.store.files import open_files
from stdroute.store.networks import network_from_group, network_group

RecordKind = Literal["done", "failed", "networks", "damaged", "scores"]
Record = dict[str, Any]
# Two copies: every row's meaning hangs on it.
CATALOGUE_KEYS = ("records/catalogue.json.zst", "records/catalogue-copy.json.zst")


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
    facts: dict[str, Any] = field(default_factory=dict)


def require_known_format(location: object, attrs: Mapping[str, Any]) -> None:
    version = attrs.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {version}, and stdroute {__version__} reads up to version "
            f"{FORMAT_VERSION}. Upgrade stdroute."
        )


class Store:
    def __init__(self, location: str | Path) -> None:
        self.files = open_files(location)
        self.location = self.files.location

    def check_format(self) -> None:
        try:
            attrs = json.loads(self.files.read("zarr.json") or b"")["attributes"]
        except (ValueError, KeyError, TypeError):
            return  # new, or damaged in a way that the catalogue repairs
        if attrs.get("stdroute") != "results" and self.files.read(CATALOGUE_KEYS[0]) is None:
            raise InputError(f"{self.location} is not a stdroute results store. Choose another place.")
        if "format_version" in attrs:
            require_known_format(self.location, attrs)

    def catalogue(self) -> Catalogue | None:
        """The catalogue, or None for a store that has none yet."""
        self.check_format()
        for key in CATALOGUE_KEYS:
            with suppress(RuntimeError, ValueError, KeyError, TypeError):
                return Catalogue.decode(self.files.read(key) or b"")
        if self.ids("done"):
            raise InputError(
                f"{self.location}: both copies of {CATALOGUE_KEYS[0]} are lost. Restore one, or start in a new folder."
            )
        return None

    def index_files(self, catalogue: Catalogue) -> Iterable[tuple[str, bytes]]:
        encoded = catalogue.encode()
        return chain(((key, encoded) for key in CATALOGUE_KEYS), catalogue.index_files())

    def save_catalogue(self, catalogue: Catalogue) -> None:
        for key, content in self.index_files(catalogue):
            if self.files.read(key) != content:
                self.files.write(key, content)
        self.forget("damaged", "index")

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

    def commit(self, kind: RecordKind, name: str, files: Iterable[tuple[str, bytes]] = (), **facts: Any) -> None:
        """Write the files, and then the record that makes them count."""
        written = {}
        for key, content in files:
            self.files.write(key, content)
            written[key] = [len(content), digest(content)]
        record = {"id": name, "files": written, "stdroute": __version__, **facts}
        self.files.write(f"records/{kind}/{name}.json", to_json({**record, "sha256": digest(to_json(record))}))

    def forget(self, kind: RecordKind, name: str) -> None:
        self.files.remove(f"records/{kind}/{name}.json")

    def condemn(self, kind: RecordKind, name: str, error: DamageError) -> None:
        """Withdraw a record, so that the next run makes its data again."""
        self.commit("damaged", name, reason=error.finding)
        self.forget(kind, name)

    def reader(self, record: Record) -> Callable[[str], bytes]:
        """Reads a record's files, each checked against it."""

        def read(key: str) -> bytes:
            content, (size, expected) = self.files.read(key), record["files"][key]
            if content is None or digest(content) != expected:
                state = "missing" if content is None else "cut short" if len(content) < size else "altered"
                raise DamageError(self.location, key, state)
            return content

        return read

    def save_solve(self, solve: str, row: int, chunk: tuple[int, int], outcome: Outcome) -> None:
        parts = [encode_chunks(f"{name}/c.{row}", values, chunk) for name, values in outcome.grids.items()]
        if outcome.details:
            parts.append(encode_group(f"details/{solve}/", outcome.details, {"solve": solve}))
        shapes = {name: values.shape for name, values in outcome.grids.items()}
        self.commit("done", solve, chain(*parts), row=row, chunk=chunk, grids=shapes, **outcome.facts)

    def grid(self, record: Record, name: str) -> Array:
        shape, chunk = tuple(record["grids"][name]), tuple(record["chunk"])
        return decode_chunks(self.reader(record), f"{name}/c.{record['row']}", shape, chunk, "float64")

    def details(self, record: Record, skip: tuple[str, ...] = ()) -> dict[str, Variable]:
        return decode_group(self.reader(record), f"details/{record['id']}/", skip)[0]

    def save_network(self, name: str, network: Network, whole: bool, **recipe: Any) -> None:
        variables, attrs = network_group(network, whole)
        facts = {"checksum": checksum(network), "whole": whole, **recipe}
        self.forget("networks", name)  # no record may describe files that are being replaced
        self.commit("networks", name, encode_group(f"networks/{name}/", variables, attrs | facts), **facts)
        self.forget("damaged", name)

    def network(self, name: str) -> Network:
        return network_from_group(*decode_group(self.reader(self.record("networks", name)), f"networks/{name}/"))

    def topology(self, name: str) -> dict[str, Array]:
        """A stored network's arrays, without its travel times."""
        variables, _ = decode_group(
            self.reader(self.record("networks", name)), f"networks/{name}/", ("travel_time", "measured")
        )
        return {key: variable.values for key, variable in variables.items()}
