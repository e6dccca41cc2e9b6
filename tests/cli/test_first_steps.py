"""`banachvi solve` and `banachvi list`, as a new user meets them."""

import csv
import json
import subprocess
import sys

import meshio
import pytest

import banachvi as bvi
from banachvi.cli import main


def test_list_gives_names_and_describes_each(capsys):
    assert main(["list", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert {"auto", "korpelevich", "korpelevich-cut", "extragradient"} <= set(listed["methods"])
    assert {"environmental-game", "lp-volterra", "optimal-control"} <= set(listed["problems"])
    for name in listed["methods"] + listed["problems"]:
        assert main(["list", name]) == 0
        assert capsys.readouterr().out.startswith(f"{name}: ")


@pytest.mark.parallel
def test_json_is_one_object_from_one_rank(comm, capsys):
    assert main(["solve", "environmental-game", "--set", "E=[21,17]", "--json"]) == 0
    printed = capsys.readouterr().out
    if comm.rank > 0:
        assert printed == ""
        return
    summary = json.loads(printed)
    keys = "problem method converged status iterations evaluations residual unknowns ranks"
    assert {*keys.split(), "setup_seconds", "seconds", "quantities"} <= summary.keys()
    assert (summary["unknowns"], summary["ranks"]) == (12_000, comm.size)
    assert summary["quantities"]["S_T"] == pytest.approx([21, 17])


@pytest.mark.parallel
def test_out_holds_the_results_and_is_not_overwritten(comm, common_path):
    out = common_path / "run"
    command = ["solve", "optimal-control", "--set", "cells=6", "--out", str(out)]
    assert main(command) == 0
    first = (out / "summary.json").read_text()
    with (out / "history.csv").open() as file:
        residuals = [float(row["residual"]) for row in csv.DictReader(file)]
    assert len(residuals) == json.loads(first)["iterations"] + 1
    assert residuals[-1] == json.loads(first)["residual"]
    assert (out / "solution.png").read_bytes().startswith(b"\x89PNG")
    assert len(meshio.read(out / "control.vtu").cells[0]) == 72

    assert main([*command, "--set", "alpha=1"]) == 2
    assert (out / "summary.json").read_text() == first
    comm.barrier()
    assert main([*command, "--set", "alpha=1", "--force"]) == 0
    assert (out / "summary.json").read_text() != first


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("lp-volterra --set p=1", "p must be"),
        ("lp-voltera", "did you mean 'lp-volterra'"),
        ("lp-volterra --set cels=10", "did you mean 'cells'"),
        ("lp-volterra --set cells=2.5", "cells must be"),
        ("lp-volterra --method korpelevitch", "did you mean 'korpelevich'"),
        ("lp-volterra --tol -1", "tol must be"),
        ("optimal-control --set cells=4 --set lower=4", "empty"),
        ("optimal-control --set mesh=absent.msh", "absent.msh"),
        ("absent.toml", "absent.toml"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(comm, capsys, arguments, cause):
    assert main(["solve", *arguments.split()]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == (comm.rank == 0)
    assert all(cause in line for line in lines)


def test_a_run_that_does_not_converge_says_so(capsys):
    arguments = ["environmental-game", "--method", "korpelevich", "--max-iter", "20", "--json"]
    assert main(["solve", *arguments]) == 1
    summary = json.loads(capsys.readouterr().out)
    assert (summary["converged"], summary["status"]) == (False, "max_iterations")


def test_a_solve_in_r_n_loads_no_heavy_library():
    program = (
        "import sys; from banachvi.cli import main; assert main(['solve', 'cournot']) == 0;"
        "heavy = {'mpi4py', 'dolfinx', 'petsc4py', 'numba', 'matplotlib'} & sys.modules.keys();"
        "assert not heavy, heavy"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


def test_every_public_name_loads():
    for module in (bvi, bvi.methods, bvi.catalog):
        assert all(getattr(module, name) for name in module.__all__)
