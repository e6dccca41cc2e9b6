from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem, mesh

import banachvi as bvi


@dataclass(frozen=True, kw_only=True)
class Interpolation(bvi.catalog.Entry):
    """Its solution is the interpolant of a smooth function, whose error has order degree + 1."""

    cells: int = 4
    mixed: bool = False
    degree: int = 0

    def build(self, comm=None):
        square = mesh.create_unit_square(MPI.COMM_WORLD, self.cells, self.cells)
        element = basix.ufl.element("DG" if self.degree == 0 else "P", "triangle", self.degree)
        element = basix.ufl.mixed_element([element] * 2) if self.mixed else element
        space = bvi.Lp(fem.functionspace(square, element), mass="lumped")
        f = space.vector(lambda x: np.exp(x[0] - x[1] ** 2))
        return bvi.VI(space, bvi.Operator(lambda u: u - f, returns="primal"))


class Exact(bvi.methods.Method):
    def step(self, run, state):
        return bvi.methods.State(run.descend(state.x, run.T(state.x), 1.0))


@pytest.mark.parametrize(
    ("degree", "mixed"), [(0, False), pytest.param(1, True, marks=pytest.mark.parallel)]
)
def test_order_without_a_known_solution(degree, mixed):
    entry = Interpolation(degree=degree, mixed=mixed)
    study = bvi.refinement_study(entry, Exact(), meshes=3)
    assert [row.mesh for row in study.rows] == ["cells=4", "cells=8", "cells=16"]
    assert [row.order for row in study.rows] == [None, None, pytest.approx(degree + 1, abs=0.1)]


def test_order_of_the_games_error_on_meshes_with_unequal_ratios():
    study = bvi.refinement_study("environmental-game", meshes={"cells": [20, 60, 100]})
    assert [row.order for row in study.rows[1:]] == pytest.approx([1, 1], abs=0.02)
    assert "change" not in str(study)


def test_counts_are_flat_in_the_matching_geometry_alone():
    study = bvi.refinement_study(
        "lp-volterra",
        "korpelevich-cut",
        meshes={"cells": [10, 100, 1000]},
        parameters={"p": 4, "grading": 1.25},
        geometries=["lp", "l2", "euclidean"],
        tol=1e-6,
    )
    lp, l2, euclidean = np.reshape([row.iterations for row in study.rows], (3, 3)).T
    assert all(row.converged for row in study.rows)
    assert np.ptp(lp) <= 2
    assert l2[2] > 2 * l2[1] > 4 * l2[0]
    assert euclidean[2] > 2 * euclidean[0]
    # x^(-0.8 / p) on a first cell of width h^1.25 has an L^p norm of order h^(1.25 * 0.2 / p).
    assert study.rows[6].order == pytest.approx(1.25 * 0.2 / 4, abs=0.03)
    assert np.array_equal(
        [line.get_ydata() for line in study.plot().axes[0].lines], [lp, l2, euclidean]
    )
