import json

import pytest

from banachvi.io.meshes import read_mesh


@pytest.mark.parallel
def test_meshes_of_other_projects_have_their_known_measures(shared_data):
    folder = shared_data / "meshes"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        read = read_mesh(folder / name)
        assert read.cell_count == expected["cell_count"], name
        assert read.mesh.topology.dim == read.mesh.geometry.dim == expected["topological_dimension"]
        assert read.measure() == pytest.approx(expected["measure"], rel=1e-10)
        assert read.boundary_measure() == pytest.approx(expected["boundary_measure"], rel=1e-9)
        assert [(g.dim, g.tag, g.name, g.array, g.measure) for g in read.groups] == [
            (g["dim"], g["tag"], g["name"], g.get("array"), pytest.approx(g["measure"], rel=1e-10))
            for g in expected["groups"]
        ]
