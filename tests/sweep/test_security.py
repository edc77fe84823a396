"""Who is admitted. Every connection here is to a cluster that the test itself has started, on loopback."""

import asyncio
import os
import ssl
import stat
import urllib.error
import urllib.request
from contextlib import contextmanager

import dask
import psutil
import pytest
from batch_commands import stand_ins
from distributed import Security
from distributed.core import rpc
from running import free_port, wait_until

from stdroute import InputError
from stdroute.sweep.cluster import connection, security
from stdroute.sweep.config.keys import Cluster


@pytest.fixture
def started(tmp_path, monkeypatch):
    @contextmanager
    def started(kind, workers=1, dashboard=False, **options):
        with stand_ins(tmp_path, "slurm") as queue:
            monkeypatch.setenv("PATH", queue.environment["PATH"])
            cluster = Cluster(kind=kind, dashboard=dashboard, options=queue.cluster["options"] | options)
            with connection.connect(cluster, workers, tmp_path, tmp_path / "logs") as (client, pool):
                wait_until(lambda: pool.tend(workers, int) or len(client.nthreads()) == workers)
                yield client

    return started


@pytest.fixture
def own_tls(tmp_path):
    """Dask's settings for a user's own certificate."""
    (pem := tmp_path / "own key.pem").write_text("".join(security._new_key()))
    names = ("ca-file", "scheduler.cert", "worker.cert", "client.cert")
    return {f"distributed.comm.tls.{name}": str(pem) for name in names}


def answers(address, credentials):
    arguments = credentials if isinstance(credentials, dict) else credentials.get_connection_args("client")

    async def ask():
        async with rpc(address, connection_args=arguments, timeout=5) as server:
            return await server.identity()

    try:
        return bool(asyncio.run(ask()))
    except OSError:
        return False


def page(port, path):
    try:
        return (
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}").status
        )
    except urllib.error.HTTPError as error:
        return error.code


@pytest.mark.parametrize("kind", ["local", "slurm"])
def test_a_client_without_the_runs_key_is_refused_by_the_scheduler_and_the_workers(kind, started, tmp_path):
    with started(kind) as client:
        [(address, worker)] = client.scheduler_info()["workers"].items()
        # They trust the run's certificate, so that any refusal is the server's.
        trusting, other = client.security.tls_ca_file, security.cluster_security()
        another = Security(
            tls_ca_file=trusting, tls_client_cert=other.tls_client_cert, tls_client_key=other.tls_client_key
        )
        anonymous = ssl.create_default_context(cadata=trusting)
        anonymous.check_hostname = False
        for server in (client.scheduler.address, address, worker["nanny"]):
            assert server.startswith("tls://127.0.0.1:")
            assert answers(server, client.security)
            assert not answers(server, another)
            assert not answers(server, {"ssl_context": anonymous})
            assert not answers(server.replace("tls://", "tcp://"), {})
        assert page(client.cluster.scheduler.http_server.port, "/json/identity.json") == 404
        assert page(worker["services"]["dashboard"], "/health") == 404
        links = psutil.Process(client.submit(os.getpid).result()).net_connections()
        assert {link.laddr.ip for link in links if link.status == "LISTEN"} == {"127.0.0.1"}
        private = list(tmp_path.glob("logs/.private-*/**/*")) + list(tmp_path.glob("logs/.private-*"))
        assert any(path.name == "key.pem" for path in private) == (kind != "local")
        assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in private)
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]


def test_the_key_of_a_killed_run_is_removed_by_the_next(started, tmp_path):
    (left := tmp_path / "logs/.private-left").mkdir(parents=True)
    with started("local", workers=0):
        assert not left.exists()


@pytest.mark.parametrize(("kind", "required"), [("local", None), ("slurm", None), ("slurm", True)])
def test_a_users_own_certificates_are_used(kind, required, started, own_tls):
    settings = own_tls | {"distributed.comm.require-encryption": required}
    with dask.config.set(settings), started(kind, workers=int(kind == "slurm" and not required)) as client:
        for server in (client.scheduler.address, *client.nthreads()):
            assert server.startswith("tls://") and answers(server, Security())


@pytest.mark.parametrize("options", [{"security": True}, {"security": False}, {"protocol": "tcp://"}])
def test_no_option_opens_a_cluster(options, started, capsys):
    with started("slurm", workers=0, **options) as client:
        assert client.scheduler.address.startswith("tls://")
    assert ("It gets TLS" in capsys.readouterr().out) == (options != {"security": True})


def test_unusable_tls_settings_are_named(own_tls, tmp_path, capsys):
    absent = own_tls | {"distributed.comm.tls.worker.cert": "absent.pem"}
    with dask.config.set(absent), pytest.raises(InputError, match=r"distributed.comm.tls.worker.cert is absent.pem"):
        security.cluster_security()
    with dask.config.set(own_tls | {"distributed.comm.tls.worker.cert": None}):
        assert "BEGIN CERTIFICATE" in security.cluster_security().tls_ca_file
    assert "lack distributed.comm.tls.worker.cert" in capsys.readouterr().out
    (tmp_path / "own key.pem").write_text("not a key")
    with dask.config.set(own_tls), pytest.raises(InputError, match="TLS settings cannot be used"):
        security.cluster_security()


@pytest.mark.parametrize(
    ("address", "has_certificate", "words"),
    [
        ("tcp://203.0.113.7:8786", False, "Anyone who can reach it"),
        ("[2001:db8::7]:8786", False, "Anyone who can reach it"),
        ("tls://203.0.113.7:8786", True, None),
        ("tcp://127.0.0.1:8786", False, None),
        ("localhost:8786", False, None),
        ("tcp://[::1]:8786", True, "TLS settings are not in use"),
    ],
)
def test_an_open_scheduler_elsewhere_gives_a_warning(address, has_certificate, words):
    """Only the address is read; nothing is contacted."""
    warning = security.open_scheduler_warning(address, has_certificate)
    assert words in warning if words else warning is None


def test_the_dashboard_is_served_on_loopback_when_asked(started, capsys):
    pytest.importorskip("bokeh")
    with started("slurm", workers=0, dashboard=(port := free_port())):
        assert page(port, "/status") == 200
        assert {link.laddr.ip for link in psutil.Process().net_connections() if link.laddr.port == port} == {
            "127.0.0.1"
        }
    assert f"http://127.0.0.1:{port}/status" in capsys.readouterr().out


def test_a_dashboard_without_bokeh_is_refused(monkeypatch):
    monkeypatch.setattr(connection, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="needs Bokeh"):
        connection.require_batch_system(Cluster(dashboard=True))
