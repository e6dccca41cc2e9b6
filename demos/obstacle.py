"""Press a membrane on a Gmsh mesh against a floor, and compare it with the closed form."""

from mpi4py import MPI

import numpy as np

import banachvi as bvi

# On the unit disc with a load of -8, this floor is touched up to the radius a.
a = 0.5
floor = -2 * (1 - a**2) - 4 * a**2 * np.log(a)
energy = 4 * np.pi * (a**4 - 1 - 4 * a**4 * np.log(a))

case = bvi.catalog.build("obstacle", mesh="disc", refine=2, load=-8, lower=floor, boundary="rim")
result = bvi.solve(case.problem)
found = case.quantities(result)

assert np.isclose(found["energy"], energy, rtol=1e-2)
assert np.isclose(found["contact_measure"], np.pi * a**2, rtol=5e-2)
case.plot(result, "results/obstacle.png")
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"energy {found['energy']:.4f} (closed form {energy:.4f})")
    print(f"area of contact {found['contact_measure']:.4f} (closed form {np.pi * a**2:.4f})")
