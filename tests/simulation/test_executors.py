"""Losing an executor ends in one line, and loses no finished work."""

from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest

import lattice


class Lost(ThreadPoolExecutor):
    """Finishes two tasks, and hands the futures of the rest to `fate`."""

    def __init__(self, fate):
        super().__init__(1)
        self.fate, self.submitted = fate, 0

    def submit(self, function, task):
        future, self.submitted = Future(), self.submitted + 1
        if self.submitted <= 2:
            future.set_result(function(task))
        else:
            self.fate(self, future)
        return future


def refuse(pool, _):
    pool.shutdown()
    ThreadPoolExecutor.submit(pool, print)


@pytest.mark.parametrize(
    ("fate", "error"),
    [
        (lambda _, future: future.cancel(), lattice.SolverError),  # as shutdown(cancel_futures=True) does
        (refuse, lattice.SolverError),
        (lambda _, future: future.set_exception(BrokenProcessPool("a process died")), BrokenProcessPool),
    ],
)
def test_a_lost_pool_says_how_to_resume(small, tmp_path, fate, error):
    with Lost(fate) as pool, pytest.raises(error, match=r"^the workers were lost .* to resume$"):
        lattice.simulate(small, 1, replicas=1024, executor=pool, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("batch-*"))) == 2
