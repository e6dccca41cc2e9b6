from mpi4py import MPI

import numpy as np
import pytest
from scipy.stats import norm

import banachvi as bvi


def solved(name, comm=None, **parameters):
    case = bvi.catalog.lookup(name).configured(parameters).build(comm)
    result = bvi.solve(case.problem)
    assert result.method == "newton"
    return result, case.quantities(result)


def test_the_sphere_has_the_errors_that_snesvi_finds():
    result, found = solved("sphere-obstacle", cells=256)
    assert found["max_error"] == pytest.approx(9.340e-5, rel=1e-3)
    assert found["contact_measure"] == pytest.approx(np.pi * 0.697965**2, rel=2e-2)
    assert result.iterations <= 6


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("sphere-obstacle", {}),
        ("sphere-obstacle", {"degree": 2}),
        ("p-laplace-obstacle", {"p": 1.5}),
        ("p-laplace-obstacle", {"p": 4}),
        ("advection-obstacle", {}),
    ],
)
def test_nodal_errors_are_of_second_order(name, parameters):
    (_, coarse), (result, fine) = (solved(name, cells=n, **parameters) for n in (16, 128))
    assert np.log2(coarse["max_error"] / fine["max_error"]) / 3 > 1.6
    assert result.iterations <= 8


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["sphere-obstacle", "p-laplace-obstacle", "obstacle"])
def test_the_same_answer_on_any_number_of_ranks(comm, name):
    (together, found), (alone, expected) = (
        solved(name, c, cells=20) for c in (comm, MPI.COMM_SELF)
    )
    assert found == pytest.approx(expected, abs=1e-8)
    assert abs(together.iterations - alone.iterations) <= 2


def test_formulas_and_boundary_values():
    """The strip's problem is -u'' + 32 with u >= -1, here tilted by the harmonic function y."""
    edge = "y - 1 + 16 * max(0.25 - min(x, 1 - x), 0)^2"
    _, found = solved("obstacle", cells=16, refine=2, load=-32, lower="y - 1", boundary_value=edge)
    assert found["energy"] == pytest.approx(16 / 3 + 1 / 2 + 32 * (1 / 2 - 5 / 6), rel=3e-3)
    assert found["contact_measure"] == pytest.approx(0.5, abs=0.02)


def test_a_boundary_that_does_not_exist():
    with pytest.raises(bvi.InputError, match="rim"):
        solved("obstacle", mesh="disc", boundary="edge")


def test_the_american_put():
    result, found = solved("american-put", cells=600, steps=30)
    assert found["price"] == pytest.approx(6.09037, abs=2e-3)  # the usual benchmark value
    assert found["binomial_price"] == pytest.approx(6.09037, abs=2e-3)
    assert len(result.history["residual"]) == result.iterations + 1 <= 4 * 30


def test_without_interest_the_put_is_european():
    _, found = solved("american-put", spot=90, rate=0, volatility=0.3, cells=600, steps=30)
    d = np.log(0.9) / 0.3 + 0.15
    assert found["price"] == pytest.approx(100 * norm.cdf(0.3 - d) - 90 * norm.cdf(-d), abs=5e-3)


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("sphere-obstacle", {"cells": 0}, "cells"),
        ("sphere-obstacle", {"cells": 10**7}, "cannot fit"),
        ("sphere-obstacle", {"degree": 99}, "degree"),
        ("obstacle", {"refine": 10**9}, "cannot fit"),
        ("obstacle", {"mesh": "disc", "refine": 30}, "cannot fit"),
        ("obstacle", {"lower": 0.1}, "Dirichlet"),
        ("p-laplace-obstacle", {"p": 1}, "p must"),
        ("advection-obstacle", {"wind": [1]}, "wind"),
        ("american-put", {"volatility": 0}, "volatility"),
    ],
)
def test_bad_parameters_are_named(name, parameters, cause):
    with pytest.raises(bvi.InputError, match=cause):
        solved(name, **parameters)
