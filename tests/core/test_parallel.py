import multiprocessing
import os
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import qecfit
from qecfit.core import parallel
from qecfit.core.parallel import dask_executor, map_chunks, map_in_order
from qecfit.core.spelling import speaking_to, spell
from qecfit.core.workers import usable_workers
from tests.simulated import codes, experiments


@pytest.fixture(scope="module")
def data():
    return experiments(*({"chip": chip} for chip in "abcdefg"))


@pytest.fixture(scope="module")
def expected(data):
    return qecfit.analyze(data).to_json()


def test_processes_give_the_same_result(data, expected):
    assert qecfit.analyze(data, jobs=2).to_json() == expected
    assert not multiprocessing.active_children()


def test_an_executor_gives_the_same_result(data, expected):
    with ThreadPoolExecutor(2) as executor:
        assert qecfit.analyze(data, executor=executor).to_json() == expected


def test_dask_gives_the_same_result(data, expected):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        assert qecfit.analyze(data, executor=executor).to_json() == expected
        with distributed.Client(cluster, set_as_default=False) as client:
            assert qecfit.analyze(data, executor=client).to_json() == expected


def test_a_cluster_without_workers_gets_an_answer(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "PATIENCE_SECONDS", 0.2)
    failures = []
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert list(map_in_order(abs, [-1, -2, -3], executor=client, failures=failures)) == [1, 2, 3]
    assert not failures


def test_an_executor_that_is_slow_to_start_has_not_failed(monkeypatch):
    monkeypatch.setattr(parallel, "PATIENCE_SECONDS", 0.01)
    failures, started = [], threading.Event()

    def where(item):
        if item == 2:
            started.set()
        return item

    with ThreadPoolExecutor(1, initializer=started.wait) as executor:
        assert list(map_in_order(where, range(30), executor=executor, failures=failures)) == list(range(30))
    assert not failures


def in_two_processes(items):
    return list(map_in_order(abs, items, jobs=2))


def test_jobs_inside_a_daemon_process():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(in_two_processes, ([-1, -2, -3],)) == [1, 2, 3]


def test_only_a_few_items_are_under_way():
    taken = []

    def items():
        for item in range(50):
            taken.append(item)
            yield -item

    for at, result in enumerate(map_in_order(abs, items(), jobs=2)):
        assert result == at
        assert len(taken) <= at + 5


def test_workers_spell_options_as_the_caller_does():
    with speaking_to(terminal=True), ThreadPoolExecutor(1) as executor:
        assert list(map_in_order(spell, ["min_cycles"], executor=executor)) == ["--min-cycles"]
    assert list(map_in_order(spell, ["min_cycles", "seed"], jobs=2)) == ["min_cycles", "seed"]


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr("qecfit.core.workers.sys", SimpleNamespace(platform="win32"))
    assert usable_workers(128) == 61


def flat_but_fatal_in_a_worker(values):
    if multiprocessing.current_process().name.startswith(("ForkProcess", "SpawnProcess")):
        os._exit(1)
    return np.zeros_like(values)


@pytest.mark.parametrize(
    "prior", [flat_but_fatal_in_a_worker, lambda values: 0 * values], ids=["dies", "unpicklable"]
)
def test_what_workers_lose_is_done_again(data, prior):
    analysis = qecfit.analyze(data, jobs=2, priors=qecfit.Priors(amplitude=prior))
    assert codes(analysis) == {"workers-failed"}
    assert all(result.decays["Z"].determined for result in analysis.experiments)


def test_an_interrupt_leaves_no_worker(data):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qecfit.analyze(data, jobs=2, progress=interrupt)
    assert not multiprocessing.active_children()


def dies_while_sending(chunk):
    if multiprocessing.current_process().name.startswith(("ForkProcess", "SpawnProcess")):
        # Announce a megabyte and send none of it, as a worker does that is killed for its memory.
        multiprocessing.connection.Connection._send_bytes = lambda pipe, _: (
            os.write(pipe.fileno(), struct.pack("!i", 10**6)),
            os._exit(1),
        )
    return list(chunk)


def test_half_a_result_does_not_hang_the_pool():
    results, failure = map_chunks(
        dies_while_sending, range(12), slow=True, jobs=2, executor=None, progress=None
    )
    assert results == list(range(12))
    assert "BrokenProcessPool" in failure
    assert not multiprocessing.active_children()
