"""What the store's JSON records hold."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

from stdroute.store.platforms import Platform

#: What the store keeps for others and never reads: a task's facts, a group's attributes.
Record = dict[str, Any]
#: Each file's size and SHA-256, by its key.
Checksums = dict[str, tuple[int, str]]


class NetworkFacts(TypedDict):
    """Its recipe and seed stand beside these."""

    checksum: str
    whole: bool  # its travel times are stored
    replicate: NotRequired[int]  # of one in a batch
    quality: NotRequired[Record]  # of one from files


class GroupEntry(TypedDict, total=False):
    """Where a group of a batch is: one or the other."""

    files: Checksums
    pack: tuple[int, int, str]  # offset, size and SHA-256


class BatchRecord(TypedDict):
    name: str
    columns: Sequence[Sequence[Any]]  # one for each field of a `Row`
    facts: list[Record]
    grids: dict[str, str]  # the SHA-256 of each
    groups: dict[str, GroupEntry]
    networks: dict[str, NetworkFacts]
    platform: NotRequired[Platform]


def facts_of(record: Mapping[str, Any], *without: str) -> Record:
    """What a record says, less what `Store.commit` adds."""
    added = ("id", "files", "stdroute", "platform", *without)
    return {key: value for key, value in record.items() if key not in added}
