"""The sphere obstacle on single Gmsh meshes, beside SNESVI from a cold start. Needs `gmsh`."""

import shutil
import subprocess
import sys

from harness import RESULTS, report, timed
from peers.membrane import Membrane
from peers.snesvi_obstacle import GAMG

import banachvi as bvi

SQUARE, CUBE = "Rectangle(1) = {-2, -2, 0, 4, 4};", "Box(1) = {-2, -2, -2, 4, 4, 4};"
MESHES = {
    "uniform": (2, SQUARE, "4 / 464"),
    "graded": (2, SQUARE, "(0.1 + 1.6 * Sqrt((x - 0.5)^2 + (y - 0.5)^2)) * 4 / 464"),
    "3D": (3, CUBE, "4 / 50"),
}


def gmsh_mesh(name, dim, shape, size):
    """Made on the first run, and kept."""
    script, path = (RESULTS / "meshes" / f"{name}{suffix}" for suffix in (".geo", ".msh"))
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        script.write_text(
            f'SetFactory("OpenCASCADE"); {shape}\n'
            f'Field[1] = MathEval; Field[1].F = "{size}"; Background Field = 1;\n'
            "Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;\n"
        )
        subprocess.run(["gmsh", f"-{dim}", script, "-bin", "-v", "0"], check=True)
    return bvi.read_mesh(path).mesh


def compared(name):
    membrane = Membrane(gmsh_mesh(name, *MESHES[name]))
    seconds, result = membrane.solve()
    peer = membrane.for_the_peer()
    peer_seconds, (x, steps) = timed(lambda: peer.snesvi(peer.cold_start, GAMG), repeats=1)
    return {
        "mesh": name,
        "nodes": len(x),
        "banachvi, s": seconds,
        "steps": result.iterations,
        "SNESVI, s": peer_seconds,
        "its steps": steps,
        "ratio": peer_seconds / seconds,
        "largest difference": membrane.difference(x),
    }


if not shutil.which("gmsh"):
    print("skipped: this benchmark needs gmsh")
    sys.exit()
rows = [compared(name) for name in MESHES]
report(
    "obstacle_unstructured",
    "Sphere obstacle on a single unstructured mesh",
    "P1, one rank, no hierarchy: making the coarse levels is timed. The graded mesh's cells range "
    "57-fold in size. The peer is a cold `vinewtonrsls` with CG and GAMG, run once.",
    rows,
    {"unstructured obstacle: cold SNESVI / banachvi": (rows[0]["ratio"], ">= 20")},
)
