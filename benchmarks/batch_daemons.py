"""Real batch systems on this machine, for the length of one benchmark. It needs Linux and root.

They run in namespaces of their own, with no network but loopback. Every daemon and job ends with the benchmark, and
a batch system that the machine belongs to is neither used nor changed. Sweeps run as an ordinary user, from whom
Slurm hides partitions, and whom Grid Engine and HTCondor require.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

HOST, USER, USER_ID = "head", "researcher", 45000
_SHIPPED = ("stdroute", "workflow", "config", "profiles", "envs")


def isolate() -> None:
    """Start this script again as the first process of its own namespaces."""
    if os.geteuid():
        raise SystemExit("Run this as root: it starts a batch system's daemons.")
    if os.getpid() != 1:
        spaces = ["--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
        os.execvp("unshare", ["unshare", *spaces, sys.executable, *sys.argv])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # With 127.0.0.1 alone, the resolver tells Slurm that there is no IPv4.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    subprocess.run(["hostname", HOST], check=True)


class Site:
    """A cluster's shared folder, and one user who has a copy of this checkout in it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.home = folder, folder / "home"
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}
        for name, line in {
            "passwd": f"{USER}:x:{USER_ID}:{USER_ID}::{self.home}:/bin/bash",
            "group": f"{USER}:x:{USER_ID}:",
        }.items():
            self.show(self.write(name, f"{Path('/etc', name).read_text()}{line}\n"), Path("/etc", name))
        self.show(self.write("hosts", f"127.0.0.1 {HOST} localhost\n"), Path("/etc/hosts"))
        for name, place in {"python": sys.base_prefix, "packages": sysconfig.get_path("purelib")}.items():
            (folder / name).mkdir()
            self.show(Path(place), folder / name)  # root's own may lie where no other user can look
        for name in _SHIPPED:  # with the compiled kernels, which Numba reads only where it can write
            shutil.copytree(Path(__file__).parent.parent / name, self.home / "checkout" / name)
        self.give(self.home)
        self.python = folder / "python/bin/python3"
        paths = [self.home / "checkout", folder / "packages", os.environ.get("PYTHONPATH")]
        self.environment = {
            "PATH": f"{folder}/python/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            "PYTHONPATH": os.pathsep.join(map(str, filter(None, paths))),
            "LD_LIBRARY_PATH": str(folder / "python/lib"),
            "HOME": str(self.home),
            "USER": USER,
            "LANG": "C.UTF-8",
        }

    def write(self, name: str, text: str) -> Path:
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def show(self, source: Path, place: Path) -> None:
        """To the processes of this benchmark alone."""
        subprocess.run(["mount", "--bind", "-o", "ro", source, place], check=True)

    def give(self, path: Path) -> None:
        subprocess.run(["chown", "-R", f"{USER_ID}:{USER_ID}", path], check=True)

    def _as(self, root: bool) -> dict[str, object]:
        user = {} if root else {"user": USER_ID, "group": USER_ID, "extra_groups": []}
        return {"env": self.environment, "stdin": subprocess.DEVNULL, "stderr": subprocess.STDOUT, **user}

    def run(self, *command: object, cwd: Path | None = None, root: bool = False) -> subprocess.CompletedProcess[str]:
        words = list(map(str, command))
        return subprocess.run(
            words, cwd=cwd or self.home, stdout=subprocess.PIPE, text=True, timeout=900, **self._as(root)
        )

    def administer(self, *command: object) -> None:
        if (done := self.run(*command, root=True)).returncode:
            raise SystemExit(f"{command[0]} failed: {done.stdout}")

    def start(self, name: str, *command: object, root: bool = True) -> None:
        if not shutil.which(str(command[0]), path=self.environment["PATH"]):
            raise SystemExit(f"{command[0]} is not installed. docs/clusters.md lists the packages.")
        with open(self.folder / f"{name}.log", "ab") as log:
            self._daemons[name] = subprocess.Popen(list(map(str, command)), cwd="/", stdout=log, **self._as(root))

    def signal(self, name: str, number: int) -> None:
        self._daemons[name].send_signal(number)

    def wait_for(self, what: str, is_ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + 300
        while not is_ready():
            if time.monotonic() > deadline:
                logs = "".join(path.read_text()[-1500:] for path in self.folder.glob("*.log"))
                raise SystemExit(f"Waited in vain for {what}.\n{logs}")
            time.sleep(1)


@contextmanager
def open_site() -> Iterator[Site]:
    """After `isolate`. The folder is in memory and seen by no other process, so even a kill leaves no file in it."""
    assert os.getpid() == 1
    folder = Path(tempfile.mkdtemp(prefix="stdroute-"))
    subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=755", folder.name, folder], check=True)
    try:
        yield Site(folder)
    finally:
        for process in psutil.Process().children(recursive=True):  # orphans too are the first process's children
            with suppress(psutil.Error):
                process.kill()
        subprocess.run(["umount", "--lazy", "--all-targets", "--recursive", folder.name], check=True)
        folder.rmdir()


SLURM = """\
ClusterName=trial
SlurmctldHost={host}
AuthInfo=socket={folder}/munge/socket
StateSaveLocation={folder}/slurm
SlurmctldPidFile={folder}/slurm/slurmctld.pid
SlurmdSpoolDir={folder}/slurm/%n
SlurmdPidFile={folder}/slurm/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MessageTimeout=5
KillWait=5
NodeName=node1 NodeHostname={host} Port=6821 CPUs=4 RealMemory=8000
NodeName=node2 NodeHostname={host} Port=6822 CPUs=4 RealMemory=8000
PartitionName=open Nodes=ALL Default=YES
PartitionName=hidden Nodes=ALL Hidden=YES MaxCPUsPerNode=1
"""


def start_slurm(site: Site) -> str:
    """Two nodes. The partition `hidden` has room for one job on each."""
    if not shutil.which("slurmd", path=site.environment["PATH"]):
        raise SystemExit("Slurm is not installed. docs/clusters.md lists the packages.")
    for name in ("munge", "slurm"):
        (site.folder / name).mkdir(mode=0o755)
    munge = site.folder / "munge"
    (munge / "key").write_bytes(os.urandom(128))
    (munge / "key").chmod(0o600)
    files = [f"--{name}-file={munge / name}" for name in ("key", "pid", "seed")]
    site.start("munged", "munged", "--foreground", f"--socket={munge}/socket", *files)
    site.wait_for("munged", (munge / "socket").exists)
    # In its usual place, since Snakemake's executor drops $SLURM_CONF.
    site.show(site.write("etc/slurm.conf", SLURM.format(host=HOST, folder=site.folder)).parent, Path("/etc/slurm"))
    site.start("slurmctld", "slurmctld", "-D")
    for node in ("node1", "node2"):
        site.start(node, "slurmd", "-D", "-N", node)
    site.wait_for("Slurm's nodes", lambda: site.run("sinfo", "-h", "-o", "%D %T").stdout.strip() == "2 idle")
    return site.run("sinfo", "--version").stdout.strip()


def start_grid_engine(site: Site) -> str:
    """One node, as Debian sets it up, with memory booked for each slot."""
    shared, root = Path("/usr/share/gridengine"), site.folder / "sge"
    if not shared.exists():
        raise SystemExit("Grid Engine is not installed. docs/clusters.md lists the packages.")

    def changed(text: str, **values: object) -> str:
        for name, value in values.items():
            text = re.sub(rf"^{name}\s.*", f"{name} {value}", text, flags=re.MULTILINE)
        return text

    def configure(flag: str, text: str) -> None:
        site.administer("qconf", flag, site.write("sge/global", text))

    site.environment |= {"SGE_ROOT": str(root), "SGE_CELL": "default", "SGE_ND": "1"}  # ND: daemons stay in front
    site.environment |= {"SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}
    places = {"spooling_params": root / "spooldb", "qmaster_spool_dir": root / "qmaster"}
    for place in (*places.values(), root / "execd"):
        place.mkdir(parents=True)
    for name in ("bin", "lib", "util", "utilbin"):
        (root / name).symlink_to(Path("/var/lib/gridengine", name))
    bootstrap = changed((shared / "default-bootstrap").read_text(), admin_user="none", **places)
    site.write("sge/default/common/bootstrap", bootstrap)
    site.write("sge/default/common/act_qmaster", HOST)
    site.administer(shared / "scripts/init_cluster", root, "default", root / "spooldb", "root")
    site.start("qmaster", "sge_qmaster")
    site.wait_for("Grid Engine's master", lambda: not site.run("qconf", "-sh").returncode)
    settings = site.run("qconf", "-sconf").stdout
    configure("-Mconf", changed(settings, execd_spool_dir=root / "execd", load_report_time="0:0:5", mailer="/bin/true"))
    configure("-Msconf", changed(site.run("qconf", "-ssconf").stdout, schedule_interval="0:0:2"))
    configure("-Mc", changed(site.run("qconf", "-sc").stdout, h_vmem="h_vmem MEMORY <= YES YES 0 0"))
    configure("-Ap", changed((shared / "util/resources/pe/smp").read_text(), pe_name="cores"))
    queue = {"qname": "all.q", "hostlist": HOST, "slots": 8, "pe_list": "cores", "load_thresholds": "NONE"}
    configure("-Aq", changed(site.run("qconf", "-sq").stdout, **queue))
    site.administer("qconf", "-as", HOST)
    site.start("execd", "sge_execd")
    site.wait_for("Grid Engine's node", lambda: "lx-" in site.run("qhost").stdout)
    return site.run("qstat", "-help").stdout.splitlines()[0]


HTCONDOR = """\
RELEASE_DIR = /usr
LIBEXEC = /usr/libexec/condor
LOCAL_DIR = {folder}
use ROLE: Personal
CONDOR_HOST = 127.0.0.1
NETWORK_INTERFACE = 127.0.0.1
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_WRITE = *
ALLOW_DAEMON = $(ALLOW_WRITE)
NUM_CPUS = 8
MEMORY = 16000
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 2
PERIODIC_EXPR_INTERVAL = 2
UPDATE_INTERVAL = 5
RUNBENCHMARKS = false
"""


def start_htcondor(site: Site) -> str:
    """One node, in a pool of the user's own."""
    folder = site.folder / "condor"
    for name in ("log", "spool", "execute"):
        (folder / name).mkdir(parents=True)
    site.environment["CONDOR_CONFIG"] = str(site.write("condor/config", HTCONDOR.format(folder=folder)))
    site.give(folder)
    site.start("condor_master", "condor_master", "-f", root=False)
    site.wait_for("HTCondor's node", lambda: "Unclaimed" in site.run("condor_status").stdout)
    site.wait_for("HTCondor's queue", lambda: not site.run("condor_q").returncode)
    return " ".join(["HTCondor", site.run("condor_version").stdout.split()[1]])
