"""A store's files, in a folder or behind an fsspec URL. A write lands whole or not at all."""

import json
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from stdroute.errors import InputError

PARTIAL = "records/partial"
LEASE_SECONDS = 60
_ABSENT = FileNotFoundError, NotADirectoryError


def is_url(location: str) -> bool:
    return "://" in location and not location.startswith("file://")


def open_files(location: str | Path) -> "Folder | Bucket":
    location = str(location)
    return Bucket(location) if is_url(location) else Folder(location.removeprefix("file://"))


def write_whole(path: Path, content: bytes, scratch: Path | None = None) -> None:
    """Replace a file in one step."""
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        try:
            partial.write_bytes(content)
            os.replace(partial, path)
        except FileNotFoundError:
            for folder in (partial.parent, path.parent):
                folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
            os.replace(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def take_lock(path: Path, what: object) -> FileLock:
    """A lock that the system drops when its process ends, however it ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(timeout=2)  # time for the processes of a killed run to go
    except Timeout:
        raise InputError(f"Another run is using {what}. Wait for it to end, or choose another folder.") from None
    return lock


class Folder:
    def __init__(self, location: str) -> None:
        self.root = Path(location)
        self.location = location

    def read(self, key: str) -> bytes | None:
        with suppress(*_ABSENT):
            return (self.root / key).read_bytes()
        return None

    def write(self, key: str, content: bytes) -> None:
        write_whole(self.root / key, content, self.root / PARTIAL)

    def names(self, folder: str) -> list[str]:
        with suppress(*_ABSENT):
            return os.listdir(self.root / folder)
        return []

    def sizes(self, folder: str) -> dict[str, int]:
        with suppress(*_ABSENT), os.scandir(self.root / folder) as entries:
            return {entry.name: entry.stat().st_size for entry in entries}
        return {}

    def require_reachable(self) -> None:
        """A folder is made when it is needed."""

    def remove(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        root = self.root.absolute()
        return shutil.disk_usage(next(path for path in (root, *root.parents) if path.exists())).free

    @contextmanager
    def sole_writer(self, owner: str) -> Iterator[None]:
        lock = take_lock(self.root / "records/lock", self.location)
        try:
            shutil.rmtree(self.root / PARTIAL, ignore_errors=True)
            yield
        finally:
            lock.release()


class Bucket:
    def __init__(self, location: str) -> None:
        import fsspec

        self.location = location
        try:
            self._system, self._root = fsspec.core.url_to_fs(location.rstrip("/"), use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"Store {location} cannot be opened: {error}. For S3, install s3fs.") from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # each back end has its own kinds
            raise OSError(None, f"{type(error).__name__}: {error}", self.location) from error

    def read(self, key: str) -> bytes | None:
        with self._explained(), suppress(FileNotFoundError):
            return bytes(self._system.cat_file(f"{self._root}/{key}"))
        return None

    def write(self, key: str, content: bytes) -> None:
        path = f"{self._root}/{key}"
        with self._explained():
            try:
                self._system.pipe_file(path, content)
            except FileNotFoundError:  # a back end with real folders
                self.require_reachable()
                self._system.makedirs(path.rpartition("/")[0], exist_ok=True)
                self._system.pipe_file(path, content)

    def names(self, folder: str) -> list[str]:
        return list(self.sizes(folder))

    def sizes(self, folder: str) -> dict[str, int]:
        with self._explained(), suppress(FileNotFoundError):
            entries = self._system.ls(f"{self._root}/{folder}", detail=True)
            return {entry["name"].rpartition("/")[2]: entry["size"] for entry in entries}
        return {}

    def require_reachable(self) -> None:
        """Making a missing bucket would hide a mistyped name."""
        if not self._root.startswith("/"):  # otherwise a path on a host, or in memory
            bucket = self._root.partition("/")[0]
            with self._explained():
                if self._system.exists(bucket):
                    return
            raise InputError(f"Store {self.location}: there is no bucket {bucket}. Check its name, or create it first.")

    def remove(self, key: str) -> None:
        with self._explained(), suppress(FileNotFoundError):
            self._system.rm_file(f"{self._root}/{key}")

    def free_bytes(self) -> int | None:
        return None

    @contextmanager
    def sole_writer(self, owner: str) -> Iterator[None]:
        """Object stores have no locks, so hold a lease. Its owner may take it again at once."""
        owner, key = f"{socket.gethostname()}:{owner}", "records/lease.json"
        held = json.loads(self.read(key) or "{}")
        if held and held["owner"] != owner and time.time() - held["renewed"] < LEASE_SECONDS:
            raise InputError(
                f"Another run ({held['owner']}) is using {self.location}. Wait until it has been "
                f"stopped for {LEASE_SECONDS} s."
            )
        ended = threading.Event()

        def renew() -> None:
            self.write(key, json.dumps({"owner": owner, "renewed": time.time()}).encode())

        def keep_renewing() -> None:
            while not ended.wait(LEASE_SECONDS / 4):
                with suppress(OSError):
                    renew()

        renew()
        for name in self.names(PARTIAL):
            self.remove(f"{PARTIAL}/{name}")
        renewer = threading.Thread(target=keep_renewing, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            ended.set()
            renewer.join()
            self.remove(key)
