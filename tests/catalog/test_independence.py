"""Iteration counts depend neither on the mesh nor on the number of ranks."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import banachvi as bvi

L_SHAPE = Path(__file__).parents[2] / "meshes" / "l-shape.msh"


def count(name, method, **parameters):
    case = bvi.catalog.build(name, **parameters)
    return bvi.solve(case.problem, method, geometry=case.geometry).iterations


@pytest.mark.parametrize("method", ["korpelevich-cut", "extragradient"])
@pytest.mark.parametrize(
    ("name", "parameters", "key", "values"),
    [
        ("lp-volterra", {"p": 1.5}, "cells", [100, 1000, 100_000]),
        ("lp-volterra", {"p": 4}, "cells", [100, 1000, 100_000]),
        ("environmental-game", {}, "cells", [100, 1000, 100_000]),
        ("optimal-control", {"p": 2}, "cells", [8, 16, 32, 64]),
        ("optimal-control", {"p": 4, "mesh": L_SHAPE}, "refine", [0, 1, 2, 3]),
    ],
)
def test_counts_do_not_grow_with_the_mesh(method, name, parameters, key, values):
    counts = [count(name, method, **parameters, **{key: value}) for value in values]
    assert max(counts) <= 1.1 * min(counts)


def test_counts_grow_in_the_wrong_geometry():
    coarse, fine = (
        count("lp-volterra", "extragradient", geometry="l2", cells=n) for n in (30, 1000)
    )
    assert fine > 2 * coarse


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["korpelevich-cut", "extragradient", "auto"])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("environmental-game", {"cells": 100}),
        ("environmental-game", {"cells": 2}),
        ("lp-volterra", {"cells": 200}),
        ("optimal-control", {"mesh": L_SHAPE, "p": 1.5}),
    ],
)
def test_all_ranks_together_agree_with_one_alone(comm, method, name, parameters):
    def solution(comm):
        case = bvi.catalog.build(name, comm=comm, **parameters)
        result, space = bvi.solve(case.problem, method), case.problem.space
        # Sorted by a key that tells the nodes and components apart.
        parts = np.arange(len(space.components))[:, None]
        key = space.vector(lambda x: x[0] + np.pi * x[1] + 100 * parts)
        keys, values = (np.concatenate(comm.allgather(v)) for v in (key, space.vector(result.x)))
        return values[np.argsort(keys)], result.iterations

    (together, steps), (alone, serial_steps) = solution(comm), solution(MPI.COMM_SELF)
    np.testing.assert_allclose(together, alone, atol=1e-8)
    assert abs(steps - serial_steps) <= 2


@pytest.mark.parallel
@pytest.mark.parametrize("p", [1.5, 4])
def test_volterra_reaches_its_manufactured_solution(p):
    case = bvi.catalog.build("lp-volterra", p=p, cells=300)
    space, result = case.problem.space, bvi.solve(case.problem, "korpelevich-cut")
    exact = space.vector(lambda x: 1 + np.maximum(x[0] ** (-0.8 / p) - 0.6 ** (-0.8 / p), 0))
    assert space.norm(space.vector(result.x) - exact) <= 3e-8 * space.norm(exact)
