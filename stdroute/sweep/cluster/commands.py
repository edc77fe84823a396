"""Each batch system's commands to submit, list and cancel jobs, and what their answers mean."""

import getpass
import os
import re
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

#: The longest wait for one command. LSF's wait for ever while its master is down.
COMMAND_SECONDS = 60.0


class BatchSystem(NamedTuple):
    """`running`, `stuck` and `ended` match the start of a job's line in the listing. Any other job is waiting."""

    submit: str
    accepted: str  # finds the job's id in the answer, among any lines of the site's own
    cancel: str
    listing: tuple[str, ...]  # takes the user's name, and gives each job's id first and its name somewhere
    running: str
    stuck: str  # it will never start
    ended: str


_CONDOR_STATE = 'split("new idle running removed completed held running suspended")[JobStatus]'
BATCH_SYSTEMS = {
    "slurm": BatchSystem(
        submit="sbatch",
        accepted=r"^(?:Submitted batch job )?(?P<id>\d+)(?:(?:;| on cluster )(?P<cluster>\S+))?\s*$",
        cancel="scancel",
        listing=("squeue", "--all", "--noheader", "--format=%i %T %R %j", "--user"),  # --all: hidden partitions too
        running=r"\S+ RUNNING",
        stuck=r".*\((launch.failed.requeued.held|JobHoldMaxRequeue|BadConstraints)",
        ended=r"\S+ (COMPLET|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|BOOT_FAIL|OUT_OF_MEMORY|PREEMPTED|DEADLINE)",
    ),
    "pbs": BatchSystem(
        submit="qsub",
        accepted=r"^(?P<id>\d+(?:\.\S+)?)\s*$",
        cancel="qdel",
        listing=("qstat", "-s", "-u"),  # -s: the scheduler's comment, on a line of its own
        running=r"(\S+ ){9}R ",
        stuck=r"(\S+ ){9}H .*too many failed",
        ended=r"(\S+ ){9}[CEFX] ",
    ),
    "sge": BatchSystem(
        submit="qsub",
        accepted=r"^(?:Your job )?(?P<id>\d+)(?: \(.*has been submitted)?\s*$",
        cancel="qdel",
        listing=("qstat", "-s", "prs", "-u"),
        running=r"(\S+ ){4}h?R?[rt] ",
        stuck=r"(\S+ ){4}E",
        ended=r"(\S+ ){4}d",
    ),
    "lsf": BatchSystem(
        submit="bsub",
        accepted=r"^Job <(?P<id>\d+)> is submitted",
        cancel="bkill",
        listing=("bjobs", "-w", "-u"),
        running=r"(\S+ ){2}RUN ",
        stuck=r"(\S+ ){2}UNKWN ",
        ended=r"(\S+ ){2}(DONE|EXIT|ZOMBI) ",
    ),
    "htcondor": BatchSystem(
        submit="condor_submit",
        accepted=r"submitted to cluster (?P<id>\d+)",
        cancel="condor_rm",
        listing=("condor_q", "-af", "ClusterId", _CONDOR_STATE, "JobBatchName", 'HoldReason ?: ""', "-nobatch"),
        running=r"\S+ running",
        stuck=r"\S+ held (?!.*(via condor_hold|at user's request|Spooling input))",
        ended=r"\S+ (removed|completed)",
    ),
}
# The system is busy or away, or the user's share of the queue is full.
_PASSING = re.compile(
    r"timed? ?out|temporar|try again|retry|please wait|not responding|no answer|busy|connection (refused|reset)"
    r"|(unable to|cannot|can't|could not|failed to) (contact|connect|send|receive|find address)|commlib error"
    r"|communication (failure|error)|zero bytes|end of file|standby mode"
    r"|MaxSubmit|GrpSubmit|would exceed|maximum number of jobs|jobs are allowed|job threshold|MAX_JOBS_",
    re.IGNORECASE,
)
# A user's defaults for these commands would hide jobs, spare them, or change the columns.
_FILTERS = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_FORMAT")


class State(Enum):
    WAITING = auto()
    RUNNING = auto()
    STUCK = auto()
    ENDED = auto()


class Listed(NamedTuple):
    state: State
    line: str


class CommandError(Exception):
    """Its text is the command's own words."""

    @property
    def is_passing(self) -> bool:
        return bool(_PASSING.search(str(self)))


def run(command: Sequence[str], text: str = "", cwd: Path | None = None, more: Mapping[str, str] = {}) -> str:
    """A command's output, or its remarks if it has none. `text` is its input, and `more` adds to its environment."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_FILTERS)} | dict(more)
    try:
        done = subprocess.run(
            command, input=os.fsencode(text), capture_output=True, timeout=COMMAND_SECONDS, cwd=cwd, env=environment
        )
    except subprocess.TimeoutExpired as late:
        raise CommandError(f"{_words(late.stderr)} (no answer in {COMMAND_SECONDS:g} s)".strip()) from None
    except OSError as error:
        raise CommandError(str(error)) from None
    failure = CommandError(_words(done.stderr) or _words(done.stdout) or f"exit status {done.returncode}")
    if done.returncode or (failure.is_passing and not done.stdout.strip()):
        raise failure
    return (done.stdout.strip() or done.stderr).decode(errors="replace")


def _words(output: bytes | None) -> str:
    return " ".join((output or b"").decode(errors="replace").split())[-600:]


class Queue:
    """A batch system, as one run addresses it. Jobs go by their numbers."""

    def __init__(self, kind: str, options: Mapping[str, object], cwd: Path | None = None) -> None:
        self.kind, self.system, self._cwd = kind, BATCH_SYSTEMS[kind], cwd
        self._by_input = kind == "lsf" and options.get("use_stdin") is not False
        self._submit_flags, self._cancel_flags = (
            _flags(options, f"{verb}_command_extra") for verb in ("submit", "cancel")
        )
        # A job may go to another server than the default one, which must then be named to find it.
        server = str(options.get("queue")).partition("@")[2]
        self._server = [f"@{server}"] if kind == "pbs" and server else []
        for flag, value in zip(self._submit_flags, self._submit_flags[1:], strict=False):
            if flag in ("-name", "-remote", "-pool"):
                self._server += [flag.replace("-remote", "-name"), value]
        self._environment: dict[str, str] = {}
        self._full_ids: dict[str, str] = {}

    def submit(self, script: Path) -> str:
        command = [self.system.submit, *self._submit_flags]
        if self._by_input:
            answer = run(command, os.fsdecode(script.read_bytes()), self._cwd)
        else:
            answer = run([*command, str(script)], cwd=self._cwd)
        matches = list(re.finditer(self.system.accepted, answer, re.MULTILINE))
        if not matches:
            raise CommandError(f"its answer names no job: {' '.join(answer.split())!r}")
        found = matches[-1].groupdict()
        if found.get("cluster"):
            self._environment["SLURM_CLUSTERS"] = found["cluster"]
        number = found["id"].partition(".")[0]
        self._full_ids[number] = found["id"]
        return number

    def jobs(self) -> dict[str, Listed]:
        """All of the user's."""
        try:
            answer = run([*self.system.listing, getpass.getuser(), *self._server], more=self._environment)
        except CommandError as error:
            if "No unfinished job found" not in str(error):  # LSF's empty list
                raise
            answer = ""
        if self.kind == "pbs":
            answer = re.sub(r"\n +", " ", answer)
        lines = (" ".join(line.split()) for line in answer.splitlines())
        return {match[0]: Listed(self._state(line), line) for line in lines if (match := re.match(r"\d+", line))}

    def _state(self, line: str) -> State:
        patterns = {State.STUCK: self.system.stuck, State.ENDED: self.system.ended, State.RUNNING: self.system.running}
        return next((state for state, pattern in patterns.items() if re.match(pattern, line)), State.WAITING)

    def why_stuck(self, number: str, listed: Listed) -> str:
        if self.kind == "sge":  # the others' lines hold the reason
            with suppress(CommandError):
                if reason := re.search(r"^error reason\s+\d+:(.*)", run(["qstat", "-j", number]), re.MULTILINE):
                    return f"qstat says of job {number}: {reason[1].strip()}"
        return f"{self.system.listing[0]} says: {listed.line}"

    def cancel(self, numbers: Iterable[str]) -> bool:
        """False if the system did not hear. Most call it an error when a job has ended already."""
        flags = self._cancel_flags or (self._server if self.kind == "htcondor" else [])
        try:
            ids = [self._full_ids.get(number, number) for number in numbers]
            run([self.system.cancel, *flags, *ids], more=self._environment)
        except CommandError as error:
            return not error.is_passing
        return True


def _flags(options: Mapping[str, object], name: str) -> list[str]:
    value = options.get(name)
    return list(map(str, value)) if isinstance(value, list) else []
