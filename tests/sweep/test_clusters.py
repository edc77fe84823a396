import datetime
import os

import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from running import (
    TINY,
    background,
    command,
    contents,
    free_port,
    planned,
    scheduler,
    solve_and_aggregate,
    stdroute,
    wait_until,
    worker,
)

from stdroute import InputError, machine
from stdroute.store.files import Bucket
from stdroute.sweep.cluster import connection as cluster
from stdroute.sweep.config.keys import Cluster
from stdroute.sweep.planning.sizing import local_workers


@pytest.fixture
def config(tmp_path):
    (tmp_path / "config.yaml").write_text(TINY)
    return tmp_path / "config.yaml"


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    config = tmp_path_factory.mktemp("reference") / "config.yaml"
    config.write_text(TINY)
    return contents(solve_and_aggregate(config).out)


def test_a_local_cluster_listens_on_loopback_alone(tmp_path):
    own = psutil.Process()
    before = {link.laddr for link in own.net_connections()}
    with cluster.connect(Cluster(), 1, tmp_path, tmp_path) as (client, _):
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        links = [link for member in (own, *workers) for link in member.net_connections() if link.laddr not in before]
    assert {link.laddr.ip for link in links if link.status == "LISTEN"} == {"127.0.0.1"}


def test_each_worker_does_its_linear_algebra_on_one_thread(tmp_path, monkeypatch):
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
    for name in names:
        monkeypatch.setenv(name, "8")  # as Snakemake does for a rule
    with cluster.connect(Cluster(), 1, tmp_path, tmp_path) as (client, _):
        assert [client.submit(os.getenv, name).result() for name in names] == ["1"] * 3


def test_a_local_cluster_is_sized_from_granted_cores_and_memory():
    assert local_workers(Cluster(workers=8), None, machine.granted_memory() / 3.5) == 3
    assert local_workers(Cluster(), 1, 1) == 1


def test_a_batch_systems_workers_are_not_all_started_locally(config, capsys):
    def planned_for(section, *flags):
        config.write_text(f"{TINY}\ncluster: {section}")
        return int(command(capsys, "run", config, "--dry-run", *flags)[1].rpartition(" on ")[2].split()[0])

    batch = "{kind: slurm, workers: 999, options: {cores: 1, memory: 4GB}}"
    assert planned_for(batch) == 999
    assert planned_for(batch, "--cluster", "local") == planned_for("{}")
    assert planned_for(batch, "--cluster", "local", "--workers", "1") == 1


def test_unfit_workers_are_named_before_any_solve(config, tmp_path):
    """Each worker imports from its working directory first, which makes three kinds of wrong installation."""
    stand_ins = {
        "bare": "raise ModuleNotFoundError(\"No module named 'stdroute'\")",
        "older": "__version__ = '0.0.1'",
    }
    for name, code in stand_ins.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "stdroute.py").write_text(code)
    with (
        scheduler(tmp_path / "scheduler") as (_, address),
        worker(tmp_path / "bare", address),
        worker(tmp_path / "older", address),
        worker(tmp_path / "blind", address),
        pytest.raises(InputError) as refusal,
    ):
        # A memory:// store exists in the driver's process alone.
        solve_and_aggregate(config, store=f"memory://{tmp_path.name}", cluster={"scheduler": address})
    for pattern in (
        r"bare \S+ lacks the stdroute",
        r"older \S+ has stdroute 0\.0\.1",
        r"blind \S+ cannot see the store",
    ):
        refusal.match(pattern)
    assert not Bucket(f"memory://{tmp_path.name}").names("records/batches")


def test_a_worker_that_joins_late_is_checked_too(config, tmp_path, monkeypatch):
    monkeypatch.setattr("stdroute.sweep.run.dispatch.check_workers", lambda *_: None)  # as if it had come after that
    with (
        scheduler(tmp_path / "scheduler") as (_, address),
        worker(tmp_path / "small", address, flags=("--memory-limit", "290MB")),
        pytest.raises(InputError, match=r"small \S+ has 290 MB of memory"),
    ):
        solve_and_aggregate(config, cluster={"scheduler": address})


def test_tls_settings_are_honoured(config, reference, tmp_path):
    key, name, now = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=test"),
        datetime.datetime.now(),
    )
    day = datetime.timedelta(2)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day).sign(
        key, hashes.SHA256()
    )
    pem, form = tmp_path / "own.pem", serialization.Encoding.PEM
    pem.write_bytes(
        key.private_bytes(form, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        + certificate.public_bytes(form)
    )
    files = ("CA_FILE", "CLIENT__CERT", "WORKER__CERT", "SCHEDULER__CERT")
    tls = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(pem) for name in files}
    tls["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    with scheduler(tmp_path / "s", "--protocol", "tls", env=tls) as (_, address), worker(tmp_path / "w", address, tls):
        assert address.startswith("tls://")
        with pytest.raises(InputError, match="TLS settings"):
            solve_and_aggregate(config, cluster={"scheduler": address})
        stdroute("run", "--scheduler", "s/scheduler.json", cwd=tmp_path, env=os.environ | tls)
    assert contents(tmp_path / "results") == reference


def test_a_store_on_s3(config, reference, tmp_path):
    import s3fs

    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    settings = {"AWS_ENDPOINT_URL": endpoint, "FSSPEC_S3_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true"}
    settings |= {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
    options = {"cwd": tmp_path, "env": os.environ | settings}
    config.write_text(TINY + "store: s3://studies/one.zarr\n")
    with background("moto.server", "-H", "127.0.0.1", "-p", port, cwd=tmp_path) as server:
        wait_until(lambda: psutil.Process(server.pid).net_connections())
        s3 = s3fs.S3FileSystem(endpoint_url=endpoint, key="test", secret="test", use_listings_cache=False)
        s3.mkdir("studies")
        (tmp_path / "typo.yaml").write_text(TINY + "store: s3://studeis/one.zarr\n")
        assert "there is no bucket studeis" in stdroute("run", "typo.yaml", code=1, **options).stderr
        assert s3.ls("") == ["studies"]
        stdroute("run", **options)
        assert not (tmp_path / "results/labels.zarr").exists()
        assert (tmp_path / "results/summary.csv").read_bytes() == reference["summary.csv"]
        s3.rm_file("studies/one.zarr/expected_time/c.0.0.0")
        assert planned(config)[2][3].id in stdroute("verify", "results", code=1, **options).stdout
        assert "0 stored, 6 to do" in stdroute("run", **options).stdout
        assert stdroute("status", "s3://studies/one.zarr", **options).stdout.startswith("6 done")


def test_two_folders_cannot_write_one_remote_store_at_once():
    first, second = Bucket("memory://shared"), Bucket("memory://shared")
    with first.sole_writer("a"), pytest.raises(InputError, match="Another run"), second.sole_writer("b"):
        pass
    with second.sole_writer("b"):
        assert second.read("records/lease.json")
