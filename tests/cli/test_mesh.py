import json
from pathlib import Path

import pytest

from banachvi.cli import main

ROOT = Path(__file__).parents[2]


def test_json_holds_the_measures_and_groups(capsys):
    assert main(["mesh", str(ROOT / "meshes" / "l-shape.msh"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["cell_count"], facts["topological_dimension"]) == (1216, 2)
    assert (facts["measure"], facts["boundary_measure"]) == pytest.approx((3, 8))
    assert [(g["dim"], g["tag"], g["name"], round(g["measure"], 12)) for g in facts["groups"]] == [
        (1, 1, "corner", 2),
        (1, 2, "outer", 6),
        (2, 3, "domain", 3),
    ]


def test_text_says_what_was_split(capsys):
    assert main(["mesh", str(ROOT / "tests/io/meshes/files/disc-mixed-cubic.msh")]) == 0
    text = capsys.readouterr().out
    assert "all (2)" in text
    assert "note: split 6 quadrilateral cells into triangles" in text


def test_a_missing_file_is_bad_input(capsys):
    assert main(["mesh", "absent.msh"]) == 2
    assert capsys.readouterr().err == "error: absent.msh: no such file\n"
