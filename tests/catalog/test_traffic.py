import csv
import json

import numpy as np
import pytest

import banachvi as bvi
from banachvi.study.job import Job
from banachvi.study.output import write_outcome


@pytest.mark.parametrize(
    ("name", "beckmann", "total_travel_time"),
    [
        ("Braess", 386.00000008, 552.00000008),
        ("SiouxFalls", 4231335.287107, 7480225.344921),
        ("Anaheim", 1286032.171096, 1419913.851059),
    ],
)
def test_published_networks(shared_data, name, beckmann, total_travel_time):
    files = {kind: shared_data / f"traffic/{name}/{name}_{kind}.tntp" for kind in ("net", "trips")}
    case = bvi.catalog.build("traffic", **files)
    result = bvi.solve(case.problem, tol=1e-13)
    quantities = case.quantities(result)
    assert quantities["relative_gap"] <= 1e-13
    assert quantities["beckmann"] == pytest.approx(beckmann, rel=1e-9)
    assert quantities["total_travel_time"] == pytest.approx(total_travel_time, rel=1e-9)
    if name != "Braess":
        published = np.loadtxt(shared_data / f"traffic/{name}/{name}_flow.tntp", skiprows=1)
        assert result.x == pytest.approx(published[:, 2], abs=1e-5 * published[:, 2].max())


@pytest.mark.parametrize("elasticity", [0, 0.5, 5])
def test_the_two_towns(elasticity):
    result = bvi.solve(bvi.catalog.build("elastic-traffic", elasticity=elasticity).problem)
    assert result.x == pytest.approx([120, 90, 0, 70, 50], abs=1e-4)
    assert result.least_costs == pytest.approx([2550, 2640])


def test_link_flows_are_written_as_csv_beside_a_picture(tmp_path):
    net, trips = tmp_path / "net.tntp", tmp_path / "trips.tntp"
    net.write_text("".join(f"1 2 {time} 0 {time} 1 1 0 0 1 ;\n" for time in (1, 2, 10)))
    trips.write_text("Origin 1\n2 : 3;")
    outcome = Job("traffic", {"net": net, "trips": trips}).run()
    write_outcome(tmp_path, outcome, outcome.summary())
    header, *rows = csv.reader((tmp_path / "link_flows.csv").read_text().splitlines())
    assert header == ["from", "to", "flow", "cost"]
    assert np.array(rows, float) == pytest.approx(
        np.array([[1, 2, 2, 3], [1, 2, 1, 3], [1, 2, 0, 10]])
    )
    quantities = json.loads((tmp_path / "summary.json").read_text())["quantities"]
    assert quantities == pytest.approx({"beckmann": 6.5, "total_travel_time": 9, "relative_gap": 0})
    assert (tmp_path / "solution.png").stat().st_size > 5000


@pytest.mark.parallel
def test_every_rank_gets_the_answer_of_one(comm):
    from mpi4py import MPI

    alone, together = (bvi.catalog.build("traffic", comm=c).problem for c in (MPI.COMM_SELF, comm))
    expected = comm.bcast(bvi.solve(alone).x)
    assert np.array_equal(bvi.solve(together).x, expected)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("files", "message"),
    [({"net": "absent", "trips": "absent"}, "absent: no such file"), ({"net": "a"}, "both files")],
)
def test_every_rank_gets_the_error(comm, files, message):
    with pytest.raises(bvi.InputError, match=message):
        bvi.catalog.build("traffic", comm=comm, **files)
