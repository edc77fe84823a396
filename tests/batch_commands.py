"""Stand-ins for the batch systems' commands. They answer in the real ones' forms, and run job scripts on this machine.

Each command is this file, run as a script. `benchmarks/batch_systems.py` uses the real ones.
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

COMMANDS = {  # to submit, list and cancel
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "sge": ("qsub", "qstat", "qdel", "qconf"),
    "lsf": ("bsub", "bjobs", "bkill"),
    "htcondor": ("condor_submit", "condor_q", "condor_rm"),
}
ACCEPTED = {
    "slurm": "Submitted batch job {id}",
    "pbs": "{id}.server",
    "sge": 'Your job {id} ("{name}") has been submitted',
    "lsf": "Job <{id}> is submitted to default queue <normal>.",
    "htcondor": "Submitting job(s).\n1 job(s) submitted to cluster {id}.",
}
PASSING = {
    "slurm": "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation",
    "pbs": "qsub: cannot connect to server server (errno=111)",
    "sge": "error: commlib error: got select error (Connection refused)",
    "lsf": "batch system daemon not responding ... still trying",
    "htcondor": "ERROR: Failed to connect to local queue manager",
}
LASTING = {
    "slurm": "sbatch: error: invalid partition specified: absent",
    "pbs": "qsub: Unknown queue",
    "sge": 'Unable to run job: Job was rejected because job requests unknown queue "absent".',
    "lsf": "absent: No such queue. Job not submitted.",
    "htcondor": "ERROR: Parse error in expression: absent",
}
HEADINGS = {
    "pbs": "\nserver:\n" + " " * 60 + "Req'd  Req'd   Elap\n"
    "Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time\n"
    "--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----\n",
    "sge": "job-ID  prior   name       user         state submit/start at     queue      slots ja-task-ID\n"
    + "-" * 90
    + "\n",
    "lsf": "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME\n",
}
LINES = {
    "slurm": "{id} {0} {1} {name}",
    "pbs": "{id}.server     ann      workq    {name:.10}     --   1   1    2gb 00:30 {0}   --\n   {1}",
    "sge": "    {id} 0.50000 {name:.10} ann          {0}     01/02/2024 10:00:00 {1}  1",
    "lsf": "{id}    ann     {0}   normal     login       {1}       {name} Jan  2 10:00",
    "htcondor": "{id} {0} {name} {1}",
}
STATES = {
    "slurm": {
        "running": ("RUNNING", "n1"),
        "waiting": ("PENDING", "(Priority)"),
        "stuck": ("PENDING", "(launch failed requeued held)"),
    },
    "pbs": {
        "running": ("R", "Job run at Tue Jan 02 at 10:00 on (n1:ncpus=1)"),
        "waiting": ("Q", "Not Running: Insufficient amount of resource: ncpus"),
        "stuck": ("H", "job held, too many failed attempts to run"),
    },
    "sge": {"running": ("r", "all.q@n1"), "waiting": ("qw", ""), "stuck": ("Eqw", "")},
    "lsf": {"running": ("RUN", "n1"), "waiting": ("PEND", "-"), "stuck": ("UNKWN", "n1")},
    "htcondor": {
        "running": ("running", ""),
        "waiting": ("idle", ""),
        "stuck": ("held", "Error from slot1@n1: Failed to open 'worker.out' as standard output"),
    },
}
QCONF = {
    "-spl": "mpi\nshared",
    "-sp mpi": "pe_name mpi\nallocation_rule $fill_up",
    "-sp shared": "pe_name shared\nallocation_rule $pe_slots",
    "-sc": "#name shortcut type relop requestable consumable default urgency\n"
    "h_vmem h_vmem MEMORY <= YES YES 1G 0\nmem_free mf MEMORY <= YES NO 0 0",
}


class StandIns:
    def __init__(self, folder, kind):
        self.folder, self.kind = Path(folder), kind
        self.environment = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
        self.cluster = {"kind": kind, "options": {"cores": 1, "memory": "2GB", "interface": "lo", "death_timeout": 10}}

    def refuse(self, count=0, lasting=False, accepted=False, words=None):
        """The next submissions fail. With `accepted`, their jobs are queued all the same."""
        words = words or (LASTING if lasting else PASSING)[self.kind]
        self._write("refusals", {"count": 10**9 if lasting else count, "words": words, "accepted": accepted})

    def hold(self, state):
        """Jobs from now on are `waiting` or `stuck`, and never start. `running` ends that."""
        self._write("state", state)

    def submitted(self):
        return sorted((path.stem for path in self.folder.glob("*.job")), key=int)

    def script(self, number):
        return self._read(f"{number}.job")["script"]

    def calls(self, command):
        """The arguments of each use of it."""
        with suppress(FileNotFoundError):
            lines = map(json.loads, (self.folder / "calls").read_text().splitlines())
            return [line[1:] for line in lines if line[0] == command]
        return []

    def cancelled(self):
        return [word.partition(".")[0] for call in self.calls(COMMANDS[self.kind][2]) for word in call]

    def running(self):
        """Each job's process group."""
        groups = {number: self._read(f"{number}.job")["group"] for number in self.submitted()}
        return {number: group for number, group in groups.items() if group and _is_alive(group)}

    def _read(self, name, default=None):
        with suppress(FileNotFoundError):
            return json.loads((self.folder / name).read_text())
        return default

    def _write(self, name, value):
        (scratch := self.folder / f"scratch{os.getpid()}").write_text(json.dumps(value))
        scratch.replace(self.folder / name)

    def answer(self, command, *words):
        with (self.folder / "calls").open("a") as calls:
            print(json.dumps([command, *words]), file=calls)
        (self._submit, self._list, self._cancel, self._qconf)[COMMANDS[self.kind].index(command)](*words)

    def _submit(self, *words):
        script = sys.stdin.read() if self.kind == "lsf" else Path(words[-1]).read_text()
        if self.kind == "lsf" and not re.search(r"^#BSUB -W (\d+:)?\d+$", script, re.MULTILINE):
            sys.exit("Bad RUNLIMIT specification. Job not submitted.")
        refusals = self._read("refusals", {"count": 0})
        if refusals["count"]:
            self._write("refusals", refusals | {"count": refusals["count"] - 1})
            if not refusals["accepted"]:
                sys.exit(refusals["words"])
        number, state = str(101 + len(self.submitted())), self._read("state", "running")
        name = re.findall(r"^(?:#\S+ -[JN]|batch_name =) (\S+)", script, re.MULTILINE)[-1]
        group = self._start(number, script) if state == "running" else None
        self._write(f"{number}.job", {"script": script, "name": name, "state": state, "group": group})
        if refusals["count"]:
            sys.exit(refusals["words"])
        print("Project 7 has 1200 hours left.")  # sites add such lines
        print(ACCEPTED[self.kind].format(id=number, name=name))

    def _start(self, number, script):
        command = ["/bin/bash", "-c", script]
        if self.kind == "htcondor":
            quoted = re.search(r"""^Arguments = "-c '(.*)'"$""", script, re.MULTILINE)[1]
            command = ["/bin/sh", "-c", quoted.replace("''", "'").replace('""', '"')]
        logs = re.search(r"^(?:#\S+ -e (\S*)/\S*|LogDirectory = (\S+))$", script, re.MULTILINE)
        environment = os.environ if self.kind in ("slurm", "lsf") else {"PATH": os.defpath}
        with open(Path(logs[1] or logs[2]) / f"job-{number}.err", "w") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, "start_new_session": True}
            return subprocess.Popen(command, env={**environment, "STAND_IN_JOB": number}, **options).pid

    def _list(self, *words):
        if words[0] == "-j":
            return print("error reason    1:          01/02/2024 10:00:00 [1000:7]: error: can't chdir to /absent")
        lines, running, cancelled = [], self.running(), self.cancelled()
        for number in self.submitted():
            job = self._read(f"{number}.job")
            if number in running or not (job["group"] or number in cancelled):
                lines.append(LINES[self.kind].format(*STATES[self.kind][job["state"]], id=number, name=job["name"]))
        if self.kind == "slurm" and "--all" not in words:  # the partition is a hidden one
            lines = []
        if self.kind == "lsf" and not lines:
            sys.exit("No unfinished job found")
        if lines:
            print(HEADINGS.get(self.kind, "") + "\n".join(lines))

    def _cancel(self, *words):
        for number, group in self.running().items():
            if number in (word.partition(".")[0] for word in words):
                with suppress(ProcessLookupError):
                    os.killpg(group, signal.SIGKILL)

    def _qconf(self, *words):
        print(QCONF.get(" ".join(words), ""))


def _is_alive(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@contextmanager
def stand_ins(folder, kind):
    """Commands in `folder`. The jobs that they start end with the block."""
    folder = Path(folder).absolute() / f"{kind}-commands"
    folder.mkdir(parents=True)
    for command in COMMANDS[kind]:
        line = shlex.join([sys.executable, "-I", "-S", __file__, str(folder), kind, command])
        (folder / command).write_text(f'#!/bin/sh\nexec {line} "$@"\n')
        (folder / command).chmod(0o755)
    queue = StandIns(folder, kind)
    try:
        yield queue
    finally:
        queue._cancel(*queue.submitted())


if __name__ == "__main__":
    StandIns(*sys.argv[1:3]).answer(*sys.argv[3:])
