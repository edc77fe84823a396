"""Workers for batch jobs that start at once, because they are forked from a process that has loaded the solver.

A job's script runs this file in place of Python. That hands its arguments and environment over a socket and waits. The
fork runs the real `dask worker` with them, and each ends when the other does.
"""

import json
import os
import shlex
import socket
import sys
import threading
from contextlib import suppress


class ForkedJobs:
    """`start(work, *args)` forks, and gives the process."""

    def __init__(self, folder, start):
        from distributed.cli import dask_worker

        self._command, self._start, self._workers = dask_worker.main, start, []
        self._server = socket.socket(socket.AF_UNIX)
        self._server.bind(address := str(folder / "jobs"))
        self._server.listen()
        self._server.setblocking(False)
        #: For `cluster.options`.
        self.options = {"python": shlex.join([sys.executable, "-I", "-S", __file__, address]), "nanny": False}

    def tend(self):
        with suppress(BlockingIOError):
            while True:
                with self._server.accept()[0] as job:
                    self._workers.append(self._start(self._work, job))

    def _work(self, job):
        def end_with_job():
            with suppress(OSError):
                job.recv(1)
            os._exit(0)

        if line := job.makefile().readline():
            words, environment = json.loads(line)
            os.environ.update(environment)
            threading.Thread(target=end_with_job, daemon=True).start()
            with suppress(BaseException):  # a job's last words go to its own log, not the driver's
                self._command(words, standalone_mode=False)
        os._exit(0)

    def stop(self):
        while self._workers:
            (worker := self._workers.pop()).kill()
            worker.join()


if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(sys.argv[1])
        first = next(at for at, word in enumerate(sys.argv) if word.startswith("tls://"))
        connection.sendall(json.dumps([sys.argv[first:], dict(os.environ)]).encode() + b"\n")
        connection.recv(1)
