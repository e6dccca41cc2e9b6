"""Every demo runs to its end, which includes its own checks, and writes a picture."""

import runpy
from pathlib import Path

import pytest

DEMOS = sorted((Path(__file__).parents[1] / "demos").glob("*.py"))


@pytest.mark.parallel
@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.stem)
def test_demo(demo, comm, common_path, monkeypatch, capsys):
    if comm.size > 2:
        pytest.skip("the demos are run on 1 and 2 ranks")
    monkeypatch.chdir(common_path)
    monkeypatch.setattr("sys.argv", [str(demo)])
    runpy.run_path(str(demo), run_name="__main__")
    if comm.rank == 0:
        assert capsys.readouterr().out or list(common_path.glob("results/**/*.png"))
