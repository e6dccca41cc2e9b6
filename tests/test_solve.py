import signal
import threading
import time

import numpy as np
import pytest

import banachvi as bvi
from tests.launching import finish, start

PROBLEM = bvi.VI(bvi.Euclidean(2), lambda x: [[1, 4], [-4, 1]] @ (x - 1), bvi.Box(lower=0))


def test_the_history_and_the_callbacks_see_every_iterate():
    seen = []
    result = bvi.solve(PROBLEM, "extragradient", callback=seen.append)
    assert [iterate.iteration for iterate in seen] == list(range(result.iterations + 1))
    assert {len(column) for column in result.history.values()} == {len(seen)}
    assert (list(seen[-1].x), seen[-1].residual) == (list(result.x), result.residual)
    assert result.x == pytest.approx(1, abs=2e-8)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 3}, "max_iterations"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda iterate: iterate.iteration == 2}, "interrupted"),
        ({"method": bvi.methods.Extragradient(tau=1e-30), "x0": 3}, "stalled"),
        ({"method": bvi.methods.Extragradient(tau=3), "x0": 3}, "diverged"),
    ],
)
def test_each_way_to_fail_has_its_status(options, status):
    problem = bvi.VI(PROBLEM.space, PROBLEM.T)
    with pytest.raises(bvi.ConvergenceError, match=status) as caught:
        bvi.solve(problem, **{"method": "extragradient", **options})
    assert caught.value.result.status == status
    assert caught.value.result.residual > 1e-8


@pytest.mark.parametrize(
    "options",
    [
        {"tol": -1},
        {"tol": np.nan},
        {"tol": 10**400},
        {"max_iter": 1.5},
        {"scale": "1"},
        {"time_limit": -1},
        {"callback": 3},
        {"x0": [1, np.inf]},
        {"x0": [1, 2, 3]},
        {"geometry": "l2"},
        {"checkpoint": 3},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(bvi.InputError, match=f"{next(iter(options))}|path"):
        bvi.solve(PROBLEM, **options)


def test_a_step_that_forgets_its_state_is_named():
    class Forgetful(bvi.methods.Method):
        def step(self, run, state):
            return state.x

    with pytest.raises(bvi.InputError, match=r"Forgetful\.step must return State"):
        bvi.solve(PROBLEM, Forgetful())


def test_a_second_ctrl_c_does_not_wait_for_the_step():
    def hanging(iterate):
        for _ in range(10 * (iterate.iteration == 1)):
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.2)
            naps.append(1)

    naps, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    result = bvi.solve(PROBLEM, "extragradient", callback=hanging, check=False)
    signal.signal(signal.SIGINT, before)
    assert (result.status, result.iterations) == ("interrupted", 1)
    assert 1 <= len(naps) <= 2


def test_ctrl_c_in_an_inner_solve_ends_the_outer_one():
    def interrupt(iterate):
        raise KeyboardInterrupt

    def nested(iterate):
        bvi.solve(PROBLEM, callback=interrupt, check=False)

    assert bvi.solve(PROBLEM, callback=nested, check=False).status == "interrupted"


def test_a_solve_runs_in_a_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(bvi.solve(PROBLEM)))
    thread.start()
    thread.join()
    assert results[0].converged


def test_a_checkpoint_in_rn_starts_no_mpi(tmp_path):
    script = (
        "import sys, banachvi as bvi\n"
        "bvi.solve(bvi.VI(bvi.Euclidean(1), lambda x: x - 1), checkpoint='c.h5')\n"
        "print(bvi.load('c.h5').x.round(6), {'mpi4py', 'dolfinx'} & sys.modules.keys())"
    )
    assert finish(start("-c", script, cwd=tmp_path))[1] == "[1.] set()\n"
