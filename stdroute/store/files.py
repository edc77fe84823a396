"""A store's files, in a folder or behind an fsspec URL. A write lands whole or not at all.

A worker writes as a *guest* of one run. Its changes are noted, so that the driver can wait until its own host sees
them. Once it is barred, or the run is over, it can change nothing: it may have been frozen, and wake at any time.
"""

import errno
import json
import os
import posixpath
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from stdroute.errors import InputError

PARTIAL = "records/partial"
LEASE_SECONDS = 60
#: The longest that one host may take to see another's change. NFS keeps what it knows of a folder for up to 60 s.
LATENCY_SECONDS = 90.0
#: By key, a file's new size, or None if it was removed.
Changes = dict[str, int | None]
_ABSENT = FileNotFoundError, NotADirectoryError


class BarredError(Exception):
    """A guest may no longer write."""


def eventually(holds: Callable[[], object], seconds: float) -> bool:
    """Whether something holds now, or comes to within this time."""
    end, pause = time.monotonic() + seconds, 0.02
    while not holds():
        if (left := end - time.monotonic()) <= 0:
            return False
        time.sleep(min(pause, left))
        pause = min(1.5 * pause, 2)
    return True


def is_url(location: str) -> bool:
    return "://" in location and not location.startswith("file://")


def open_files(location: str | Path) -> "Folder | Bucket":
    location = str(location)
    return Bucket(location) if is_url(location) else Folder(location.removeprefix("file://"))


def write_whole(path: Path, content: bytes, scratch: Path | None = None, guest: bool = False) -> None:
    """Replace a file in one step. A guest's scratch folder is made only while its run's stands."""
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        try:
            partial.write_bytes(content)
            os.replace(partial, path)
        except FileNotFoundError:
            partial.parent.mkdir(parents=not guest, exist_ok=True)
            path.parent.mkdir(parents=True, exist_ok=True)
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
        self.location, self.latency = location, LATENCY_SECONDS
        self.changes: Changes = {}
        self._scratch: Path | None = None  # a guest's

    def read(self, key: str) -> bytes | None:
        for _ in range(3):
            try:
                return (self.root / key).read_bytes()
            except _ABSENT:
                break
            except OSError as error:  # on NFS, another host has just replaced or removed it
                if error.errno != errno.ESTALE:
                    raise
        return None

    def write(self, key: str, content: bytes) -> None:
        if self._scratch is None:
            write_whole(self.root / key, content, self.root / PARTIAL)
            return
        with self._unless_barred(self._scratch):
            write_whole(self.root / key, content, self._scratch, guest=True)
        self.changes[key] = len(content)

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
        if self._scratch is None:
            (self.root / key).unlink(missing_ok=True)
            return
        with self._unless_barred(self._scratch):
            self._scratch.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):
                (self.root / key).replace(self._scratch / uuid.uuid4().hex).unlink()
        self.changes[key] = None

    @contextmanager
    def hosting(self, run: str) -> Iterator[None]:
        """Admit a run's guests. Scratch files whose names start with the run's go when it ends."""
        (self.root / PARTIAL / run).mkdir(parents=True)
        try:
            yield
        finally:
            shutil.rmtree(self.root / PARTIAL / run, ignore_errors=True)
            _clear(self, run)

    def enter(self, run: str, guest: str) -> None:
        """Each change is now a rename through the guest's own folder, so the file server itself enforces a bar."""
        self._scratch = self.root / PARTIAL / run / guest

    def bar(self, run: str, guest: str) -> None:
        def blocked() -> bool:
            shutil.rmtree(place, ignore_errors=True)
            with suppress(OSError):
                place.open("x").close()  # so that the folder cannot be made again
            return place.is_file()

        place = self.root / PARTIAL / run / guest
        eventually(blocked, 5)

    @contextmanager
    def _unless_barred(self, scratch: Path) -> Iterator[None]:
        try:
            yield
        except OSError:
            if scratch.is_file() or not scratch.parent.is_dir():
                raise BarredError from None
            raise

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

        self.location, self.latency = location, 0.0  # an object store shows every write at once
        self.changes: Changes = {}
        self._guest: tuple[str, str] | None = None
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
        self._note(key, len(content))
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
        self._note(key, None)
        with self._explained(), suppress(FileNotFoundError):
            self._system.rm_file(f"{self._root}/{key}")

    @contextmanager
    def hosting(self, run: str) -> Iterator[None]:
        self.write(f"{PARTIAL}/{run}", b"")
        try:
            yield
        finally:
            _clear(self, run)

    def enter(self, run: str, guest: str) -> None:
        """With no rename to lean on, a guest reads the run's list of the barred before each change."""
        self._guest = run, guest

    def bar(self, run: str, guest: str) -> None:
        key = f"{PARTIAL}/{run}"
        self.write(key, (self.read(key) or b"") + f"{guest}\n".encode())

    def _note(self, key: str, size: int | None) -> None:
        if self._guest:
            barred = self.read(f"{PARTIAL}/{self._guest[0]}")
            if barred is None or self._guest[1] in barred.decode().split():
                raise BarredError
            self.changes[key] = size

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


def _clear(files: Folder | Bucket, run: str) -> None:
    with suppress(OSError):  # the next run clears what is left
        for name in files.names(PARTIAL):
            if name.startswith(run):
                files.remove(f"{PARTIAL}/{name}")


def await_changes(files: Folder | Bucket, expected: Mapping[str, Collection[int | None]], seconds: float) -> list[str]:
    """Wait until each file has one of its expected sizes on this host. Give those that never did.

    A record holds timings, so a lost worker's copy may differ in size and still be sound.
    """
    unseen = list(expected)

    def is_seen(key: str, size: int | None) -> bool:
        return size in expected[key] or bool(size and key.startswith("records/") and any(expected[key]))

    def all_seen() -> bool:
        sizes = {folder: files.sizes(folder) for folder in {posixpath.dirname(key) for key in unseen}}
        unseen[:] = [
            key for key in unseen if not is_seen(key, sizes[posixpath.dirname(key)].get(posixpath.basename(key)))
        ]
        return not unseen

    eventually(all_seen, seconds)
    return unseen
