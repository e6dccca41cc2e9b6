"""MPI, PETSc and DOLFINx, loaded in the order that they need. Importing this starts MPI."""

# isort: off
from mpi4py import MPI  # loads the MPI library, which the others link against
from petsc4py import PETSc
import basix
import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import ufl
from dolfinx import fem
# isort: on

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "fem", "ufl"]
