from pathlib import Path

import numpy as np
import pytest

from banachvi.errors import InputError
from banachvi.io.meshes import read_mesh

FILES = Path(__file__).parent / "files"
SQUARE = (FILES / "square-2.2-text.msh").read_text()
SQUARE_GROUPS = [
    (0, 7, "origin", 1),
    (1, 7, "contact", 1),
    (1, 8, "lower right", 2),
    (1, 9, None, 1),
    (2, 1, "steel", 1),
    (2, 2, "heated", 1),
]
CORNERS = {1: "0 0 0", 2: "1 0 0", 3: "1 1 0", 4: "0 1 0"}


def check_square(square):
    assert square.cell_count == 4
    assert square.mesh.geometry.dim == 2
    assert (square.measure(), square.boundary_measure()) == pytest.approx((1, 4))
    assert [(g.dim, g.tag, g.name, round(g.measure, 12)) for g in square.groups] == SQUARE_GROUPS
    assert not square.notes


@pytest.fixture
def read(comm, common_path):
    """Reads a format 2.2 file of nodes by number, and of elements as "type tag nodes..."."""

    def write_and_read(nodes, *elements):
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(nodes))]
        lines += [f"{number} {point}" for number, point in nodes.items()]
        lines += ["$EndNodes", "$Elements", str(len(elements))]
        lines += [f"{n + 1} {element.replace(' ', ' 1 ', 1)}" for n, element in enumerate(elements)]
        if comm.rank == 0:
            (common_path / "a.msh").write_text("\n".join([*lines, "$EndElements"]))
        return read_mesh(common_path / "a.msh")

    return write_and_read


@pytest.mark.parallel
@pytest.mark.parametrize(
    "name", ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary", "everything", "partitioned"]
)
def test_every_format_gives_the_same_overlapping_groups(name):
    check_square(read_mesh(FILES / f"square-{name}.msh"))


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("$Comments\nmaillé\n$EndComments\n" + text).encode("latin-1"),
        lambda text: text.replace("\n", " \n\n").replace(" ", "\t", 3).encode(),
        lambda text: text.lower().strip().encode(),
    ],
)
def test_files_as_editors_save_them(tmp_path, version, save):
    path = tmp_path / "carré un.MSH"
    path.write_bytes(save((FILES / f"square-{version}-text.msh").read_text()))
    check_square(read_mesh(str(path)))


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["mixed", "cubic", "hexahedron-20", "hexahedron-27"])
def test_cubes_of_every_kind_of_cell(name):
    cube = read_mesh(FILES / f"cube-{name}.msh")
    # Cells that were cut on different diagonals would show as more boundary.
    assert (cube.measure(), cube.boundary_measure()) == pytest.approx((1, 6))
    assert [group.measure for group in cube.groups] == pytest.approx([6, 1])
    assert len(cube.notes) == (name == "mixed")


@pytest.mark.parametrize("name", ["cubic", "serendipity"])
def test_split_cells_stay_curved(name):
    disc = read_mesh(FILES / f"disc-mixed-{name}.msh")
    assert (disc.measure(), disc.boundary_measure()) == pytest.approx((np.pi, 2 * np.pi), rel=1e-3)
    assert "quadrilateral cells into triangles" in disc.notes[0]


def test_a_concave_quadrilateral_is_cut_inside(read):
    nodes = {1: "0 0 0", 2: "4 0 0", 3: "1 1 0", 4: "0 4 0", 5: "-1 0 0"}
    for quadrilateral in "3 0 1 2 3 4", "3 0 2 3 4 1":
        mesh = read(nodes, quadrilateral, "2 0 1 4 5")
        assert (mesh.cell_count, mesh.measure()) == pytest.approx((2, 6))


@pytest.mark.parallel
def test_gaps_unused_nodes_and_elements_off_the_mesh(read):
    nodes = {10**12: "0 0 0", 5: "9 9 9", 30: "1 0 0", 7: "0 1 0"}
    mesh = read(nodes, f"2 0 {10**12} 30 7", "1 4 30 7", "1 4 5 7", "15 6 5")
    assert (mesh.mesh.geometry.dim, mesh.measure()) == (2, 0.5)
    assert [(group.tag, group.measure) for group in mesh.groups] == [(4, pytest.approx(2**0.5))]
    assert [note[:10] for note in mesh.notes] == ["left out 1"] * 3


@pytest.mark.parallel
def test_a_branching_surface_in_space(read):
    nodes = CORNERS | {3: "0 0 1", 5: "0 -1 0"}
    mesh = read(nodes, "2 0 1 2 3", "2 0 1 2 4", "2 0 1 2 5")
    assert (mesh.mesh.topology.dim, mesh.mesh.geometry.dim) == (2, 3)
    assert (mesh.measure(), mesh.boundary_measure()) == pytest.approx((1.5, 3 + 3 * 2**0.5))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("nodes", "elements", "cause"),
    [
        ({}, ["2 0 1 2 9"], "node 9, which is not in"),
        ({}, ["2 0 1 2 2"], r"node at \(1, 0\) twice"),
        ({3: "2 0 0"}, ["2 0 1 2 3"], r"cell at \(1, 0\) is flat"),
        ({3: "nan 0 0"}, ["2 0 1 2 3"], "not a finite number"),
        ({3: "1,5 1 0"}, ["2 0 1 2 3"], "line 8: expected a number, not '1,5'"),
        ({5: "0 -1 0"}, ["2 0 1 2 3", "2 0 1 2 4", "2 0 1 2 5"], "cells overlap"),
        ({}, ["15 1 1"], "no cells"),
        ({}, ["23 0 1 2 3"], "element type 23"),
    ],
)
def test_broken_meshes_are_refused_on_every_rank(read, nodes, elements, cause):
    with pytest.raises(InputError, match=f"a.msh: .*{cause}"):
        read(CORNERS | nodes, *elements)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.2 0", "4 0", "save as format 4.1 or 2.2"),
        ("$Nodes\n5", "$Nodes\n4", "more than its counts"),
        ("$Nodes\n5", "$Nodes\n6", "truncated"),
        ("$Nodes\n5", "$Nodes\n99999999999999", "cannot hold"),
        ("$Nodes\n5\n1", "$Nodes\n5\n2", "two nodes have the number 2"),
        ("$Elements\n13", "$Elements\n14", "should hold 14"),
        ("$MeshFormat", "", "not a mesh in a format"),
    ],
)
def test_counts_and_headers_are_checked(tmp_path, old, new, cause):
    (tmp_path / "a.msh").write_text(SQUARE.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / "a.msh")


def test_a_forgotten_physical_surface_is_pointed_out(tmp_path):
    head = (FILES / "square-4.1-text.msh").read_text().split("$Elements")[0]
    (tmp_path / "a.msh").write_text(f"{head}$Elements\n1 1 1 1\n1 1 1 1\n1 1 2\n$EndElements\n")
    assert "is a Physical Surface missing?" in read_mesh(tmp_path / "a.msh").notes[0]
