"""A model of a shared disk on which each host sees the others' changes late, as NFS allows.

It is harsher than NFS, which hides a change only from a host that has looked before. Every change is logged, with what
it replaced, before it is made. A host reads the real file and then undoes the changes that have yet to reach it.
"""

import os
import pickle
import random
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from stdroute.store.files import Folder


class Change(NamedTuple):
    host: object
    due: float
    before: bytes | None


class LateFiles:
    """Patches `Folder`, for this process and its forks. With no `lag`, it does nothing."""

    def __init__(self, log, patch=setattr):
        self.log, self.lag, self.host = log, lambda: 0, None
        self._real = {name: getattr(Folder, name) for name in ("read", "write", "remove", "names", "sizes")}
        self._changes, self._read_to, self._lock = {}, 0, threading.Lock()
        self.hidden = lambda: None  # called whenever a change is hidden
        log.touch()
        patch(Folder, "read", lambda files, key: self._read(files, key))
        patch(Folder, "write", lambda files, key, content: self._change("write", files, key, content))
        patch(Folder, "remove", lambda files, key: self._change("remove", files, key))
        patch(Folder, "sizes", lambda files, folder: self._list(self._real["sizes"](files, folder), files, folder))
        patch(Folder, "names", lambda files, folder: self._names(files, folder))

    def _change(self, name, files, key, *content):
        if lag := self.lag():
            path = os.path.abspath(files.root / key)
            change = Change(self.host, time.monotonic() + lag * random.random(), self._real["read"](files, key))
            with suppress(OSError), self.log.open("ab", buffering=0) as log:
                log.write(pickle.dumps((*os.path.split(path), *change)))
        self._real[name](files, key, *content)

    def _unseen(self, folder, now):
        """By name, the content that this host still sees of each file whose latest change has not reached it."""
        with self._lock, self.log.open("rb") as log:
            log.seek(self._read_to)
            with suppress(EOFError, pickle.UnpicklingError):
                while True:
                    place, name, *change = pickle.load(log)
                    self._changes.setdefault(place, {}).setdefault(name, []).append(Change(*change))
                    self._read_to = log.tell()
            found = {}
            for name, changes in self._changes.get(os.path.abspath(folder), {}).items():
                for change in reversed(changes):
                    if change.host == self.host or change.due <= now:
                        break
                    found[name] = change.before
            return found

    def _read(self, files, key):
        now, content, path = time.monotonic(), self._real["read"](files, key), files.root / key
        if self.lag() and path.name in (unseen := self._unseen(path.parent, now)):
            self.hidden()
            return unseen[path.name]
        return content

    def _list(self, sizes, files, folder):
        for name, content in self._unseen(files.root / folder, time.monotonic()).items() if self.lag() else ():
            self.hidden()
            sizes[name] = None if content is None else len(content)
        return {name: size for name, size in sizes.items() if size is not None}

    def _names(self, files, folder):
        return list(self._list(dict.fromkeys(self._real["names"](files, folder), 0), files, folder))
