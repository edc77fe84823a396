"""Workers on many hosts: files that come late, workers that fall silent, and what `status` shows."""

import os
import threading
import time

import pytest
from late_files import LateFiles
from running import TINY, command, planned, solve_and_aggregate

from stdroute.cli.handover import await_earlier_stages, sign
from stdroute.cli.workspace import SOLVE_RECEIPT, store_state
from stdroute.store.activity import Activity
from stdroute.store.catalogue import Name
from stdroute.store.contents import locate
from stdroute.store.files import BarredError, Folder, await_changes, open_files
from stdroute.store.store import Store
from stdroute.sweep.planning.batches import Batch
from stdroute.sweep.run import progress
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.run.directory import Directory
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.run.messages import BatchReply, SolveBatch
from stdroute.sweep.run.worker import Session
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.tasks import Span, network_of


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)
    (tmp_path / "config.yaml").write_text(TINY)
    return tmp_path / "config.yaml"


def test_a_host_waits_for_anothers_changes(tmp_path, monkeypatch):
    late, files = LateFiles(tmp_path / "log", monkeypatch.setattr), Folder(str(tmp_path / "store"))
    files.write("a/old", b"1")
    monkeypatch.setattr("late_files.random.random", lambda: 1)
    late.lag, late.host = lambda: 1000, "worker"
    files.write("a/never", b"1")
    late.host = "driver"
    assert (files.read("a/never"), files.names("a")) == (None, ["old"])
    late.lag, late.host = lambda: 0.2, "worker"
    files.write("a/new", b"123")
    files.remove("a/old")
    late.host = "driver"
    assert await_changes(files, {"a/new": {3}, "a/old": {None}}, 60) == []
    assert files.sizes("a") == {"new": 3}
    assert await_changes(files, {"a/new": {3}, "a/never": {1}}, 0.05) == ["a/never"]


def test_a_stage_waits_for_the_sums_of_one_that_ran_elsewhere(config):
    study = solve_and_aggregate(config)
    spool = Spool(receipts := study.out / ".stdroute/test")
    (receipts / SOLVE_RECEIPT).write_text(store_state(study))
    hidden = spool.path.rename(receipts / "hidden")
    sign(receipts, "solve")
    await_earlier_stages(study, receipts, "aggregate", 1000)  # on the same host, there is nothing to wait for
    (receipts / "solve.host").write_text("another")
    threading.Timer(0.2, hidden.rename, [spool.path]).start()
    await_earlier_stages(study, receipts, "aggregate", 60)
    assert spool.is_whole()


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_a_dropped_worker_changes_nothing_nor_does_any_after_the_run(tmp_path, scheme):
    driver, dropped, kept = (open_files(f"{scheme}{tmp_path}") for _ in range(3))
    with driver.hosting("run"):
        for name, files in (("dropped", dropped), ("kept", kept)):
            files.enter("run", name)
            files.write(f"a/{name}", b"1")
        driver.bar("run", "dropped")
        for change in (lambda: dropped.write("a/kept", b"stale"), lambda: dropped.remove("a/kept")):
            with pytest.raises(BarredError):
                change()
        kept.write("a/more", b"12")
    with pytest.raises(BarredError):
        kept.write("a/late", b"1")
    assert driver.sizes("a") == {"dropped": 1, "kept": 1, "more": 2}


def test_a_batch_finds_its_records_and_lists_no_folder(config, monkeypatch):
    study = solve_and_aggregate(config)
    dispatcher = Dispatcher(study, store := locate(study.out), None)
    job = SolveBatch(Batch(analyses_of(study)[0].name, (Span(0, 1, 2),), 1), True)
    list(dispatcher.map([job]))
    for name in ("listdir", "scandir"):
        monkeypatch.setattr(os, name, None)
    reply = Session(Store(store.location), "run", lambda: study, print).run(dispatcher._envelope(job))
    monkeypatch.undo()
    assert (reply.solved, sum(reply.listing.counts.values())) == (0, 3)


def test_the_directory_gives_just_the_batches_that_overlap(config):
    config.write_text("networks: {nodes: [6, 7], periods: 3, days: 3, replicates: 9}")
    study, ranges = planned(config)[0], [(first, last) for first in range(9) for last in range(first, 9, 3)]
    names = {
        (cell, first, last): Name("solve", first, last, network_of(study, cell, first).id[:12], 1, 1, 1, "0" * 20)
        for cell in (0, 1)
        for first, last in ranges
    }
    directory = Directory(study, map(str, names.values()))
    for start, end in ranges:
        wanted = [name for (cell, first, last), name in names.items() if cell and first <= end and start <= last]
        assert sorted(directory.near([Span(1, start, end + 1)])) == sorted(wanted)


def test_the_pace_is_that_of_the_workers_of_late(monkeypatch):
    """Each batch has 100 solves, a unit of work and takes 2 s. One worker becomes four."""
    now, pace = [0.0], progress.Pace()
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    pace.work_left = 5000
    for gap in [2] * 1000 + [0.5] * 1000:
        now[0] += gap
        pace.advance(BatchReply(100, 0, [], None, seconds=2, warm=True), 1)
    assert (pace.rate(), pace.seconds_left()) == pytest.approx((200, 1500))


def test_status_shows_a_running_sweep_and_knows_a_killed_one(config, capsys):
    store = locate(out := solve_and_aggregate(config).out)
    Activity(time.time(), True, 1234.5, 3700, 64, (3, 8), 9000).write(store)
    lines = command(capsys, "status", out)[1].splitlines()
    assert lines[1].endswith(": 1,234 solves a second, about 1:01:40 left")
    assert lines[2:] == [
        "64 workers; jobs: 3 waiting, 8 running",
        "2.5 processor hours used by the workers of all runs on this store",
    ]
    Activity(time.time() - 600, True, 1234.5, 3700, 64, (3, 8), 9000).write(store)
    printed = command(capsys, "status", out)[1]
    assert "no sign for 0:10:0" in printed and "a second" not in printed
