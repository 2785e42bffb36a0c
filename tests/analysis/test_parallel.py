import multiprocessing
import os
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qecfit
from qecfit.analysis.parallel import dask_executor, map_chunks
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
