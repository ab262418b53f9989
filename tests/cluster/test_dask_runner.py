import os
import time

import psutil
import pytest

from mimac.cluster import serialization
from mimac.cluster.dask_runner import DaskRunner
from mimac.core.errors import InputError
from mimac.core.failure import RunError
from mimac.pipeline.progress import ProgressListener
from mimac.study.cluster import Cluster, choose_cluster


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    runner = DaskRunner(Cluster(workers=2), ProgressListener(), str(tmp_path_factory.mktemp("out")))
    runner.expect_work(0)
    runner._session._await_workers(2)
    yield runner
    runner.close()


def test_a_small_job_starts_no_cluster(tmp_path):
    runner = DaskRunner(None, ProgressListener(), str(tmp_path))
    runner.expect_work(1)
    assert list(runner.map(lambda _: os.getpid(), [0])) == [os.getpid()]
    assert runner.used is None


def test_map_keeps_the_order_and_uses_every_worker(runner):
    def work(item, offset):
        time.sleep(0.02 * (item % 3))
        return item + offset, os.getpid()

    values, processes = zip(*runner.map(work, range(30), 100), strict=True)
    assert values == tuple(range(100, 130))
    assert len(set(processes) - {os.getpid()}) == 2


def test_arguments_arrive_as_they_were_given(runner):
    handle = runner.submit(pow, 2, 3)
    arguments = {"nested": [handle, runner.share("x")], "like a task": (abs, -1)}
    (arrived,) = runner.gather([runner.submit(lambda given: given, arguments)])
    assert arrived == {"nested": [8, "x"], "like a task": (abs, -1)}


def test_an_input_error_comes_back_whole_through_a_chain(runner):
    def refuse():
        raise InputError("Bad", mend="Fix it", file="a.csv", row=7)

    with pytest.raises(InputError, match=r"a\.csv, row 7"):
        runner.gather([runner.submit(abs, runner.submit(refuse))])


def test_everything_listens_on_loopback_alone(runner):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [s for process in processes for s in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


def test_a_chain_and_a_shared_value_survive_the_loss_of_every_worker(runner):
    step = runner.share(10)
    chain = runner.submit(lambda: (0, os.getpid()))
    for _ in range(3):
        chain = runner.submit(lambda last, step: (last[0] + step, os.getpid()), chain, step)
    runner.gather([chain])
    for process in runner._session._client.run(os.getpid).values():
        psutil.Process(process).kill()
    assert runner.gather([runner.submit(lambda last, step: last[0] + step, chain, step)]) == [40]


def test_a_worker_that_arrives_late_with_another_build_does_no_work():
    outcome = serialization.call("0.0.1", serialization.pack(abs, (-1,))[0])
    assert isinstance(outcome.error, RunError)
    assert "install the same version" in str(outcome.error)


def test_flags_amend_the_studys_cluster():
    slurm = Cluster(kind="slurm", queue="long", workers=40)
    assert choose_cluster(slurm, "slurm", 8) == Cluster(kind="slurm", queue="long", workers=8)
    assert choose_cluster(slurm, "local", None) == Cluster()
    assert choose_cluster(None, "tcp://127.0.0.1:1", None).kind == "scheduler"
    assert choose_cluster(None, None, None) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "long"}, "cluster.queue: A local cluster has no use for it"),
        ({"kind": "scheduler"}, "cluster.address"),
        ({"kind": "kubernetes"}, "cluster.image"),
        ({"kind": "slurm", "min_workers": 3, "workers": 2}, "cluster.min_workers"),
    ],
)
def test_a_cluster_that_contradicts_itself_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Cluster(**keys)
