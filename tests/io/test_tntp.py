import random
import warnings

import numpy as np
import pytest

import banachvi as bvi
from banachvi.io.tntp import read_positions

# Three trips from zone 1 to zone 2, at 1 + x by way of node 4 and at 2 + x by way of node 5.
# The way through zone 3 is free, and closed. Node 6 is unused.
NET = """\
<NUMBER OF ZONES> 3
<NUMBER OF NODES> 6\t\t
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 6
<ORIGINAL HEADER>~ Tail Head Capacity (veh/h) ;
<END OF METADATA>

~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
\t1\t4\t1\t0\t1\t1\t1\t0\t10\t1\t;
\t4\t2\t0\t0\t0\t0.15\t4\t0\t0\t1\t;
\t1\t5\t2\t0\t2\t1.0E+000\t1\t0\t0\t1;
\t5\t2\t1\t4\t0\t0\t0\t0\t0\t1
\t1\t3\t1\t0\t0\t0\t0\t0\t0\t1\t;
\t3\t2\t1\t0\t0\t0\t0\t0\t0\t1\t;
"""
TRIPS = """\
<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 10.0
<END OF METADATA>

Origin \t1
    1 :      7.0;     2 :     3.0;
Origin 2
    1 : 0.0;
Origin 3
"""


@pytest.fixture
def read(tmp_path):
    def read(net=NET, trips=TRIPS, encoding="utf-8", **weights):
        paths = tmp_path / "réseau net.tntp", tmp_path / "réseau trips.tntp"
        for path, text in zip(paths, (net, trips), strict=True):
            path.write_bytes(text.encode(encoding))
        return bvi.read_tntp(*paths, **weights)

    return read


def flows(problem):
    return bvi.solve(problem, tol=1e-12).x


def test_closed_zones_unused_nodes_free_links_and_trips_within_a_zone(read):
    assert flows(read()) == pytest.approx([2, 2, 1, 1, 0, 0])


def test_without_a_first_thru_node_every_node_is_open(read):
    assert flows(read(NET.replace("<FIRST THRU NODE> 4", ""))) == pytest.approx([0, 0, 0, 0, 3, 3])


def test_tolls_and_lengths_count_in_the_objective_but_not_in_the_travel_time(read):
    result = bvi.solve(read(toll_weight=0.2, distance_weight=0.25), tol=1e-12)
    assert result.x[[0, 2]] == pytest.approx([1.5, 1.5])  # both routes cost 3 + x
    assert result.beckmann == pytest.approx(2 * (3 * 1.5 + 1.5**2 / 2))
    assert result.total_travel_time == pytest.approx(1.5 * 2.5 + 1.5 * 3.5)


def test_the_files_own_weights_apply_unless_others_are_given(read):
    net = "<TOLL FACTOR> 0.2\n<DISTANCE FACTOR> 0.25\n" + NET
    assert flows(read(net))[0] == pytest.approx(1.5)
    assert flows(read(net, toll_weight=0, distance_weight=0))[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (lambda text: "~ Möhring\n" + text, "latin-1"),
        (lambda text: text.replace("\n", "\r\n\r\n"), "utf-8"),
        (str.lower, "utf-8"),
        (str.upper, "utf-8"),
        (lambda text: text.replace("\t", "\xa0 ").rstrip(), "utf-8"),
    ],
)
def test_files_as_people_save_them(read, change, encoding):
    problem = read(change(NET), change(TRIPS), encoding)
    assert flows(problem) == pytest.approx([2, 2, 1, 1, 0, 0])


def test_nodes_may_have_labels_of_their_own(read):
    net = "<NUMBER OF NODES> 2\n70 2146237932 1 0 1 1 1 0 0 1 ;"
    assert flows(read(net, "Origin 70\n2146237932 : 3;")) == pytest.approx([3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1\t0\t\t", "line 9: expected 10 columns .* found 9"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1 000\t0\t1\t", "line 9: expected 10 columns .* found 11"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1\t0\tinf\t", "line 9: the free-flow time is not finite"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1\t0\t1e999\t", "line 9: the free-flow time is not finite"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1\t0\t1,5\t", "line 9: .* not '1,5'; .* decimal point"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1_0\t0\t1\t", "line 9: the capacity must be a number"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t0\t0\t1\t", "line 9: link 1 -> 4: the capacity is 0"),
        ("\t1\t4\t1\t0\t1\t", "\t1\t4\t1\t0\t-1\t", "line 9: link 1 -> 4: free_flow_time is neg"),
        ("\t1\t4\t1\t0\t1\t1", "\t1\t4\t1\t0\t1e200\t1e200", "line 9: .* the cost is not finite"),
        ("\t1\t4\t1\t", "\t1\t40\t1\t", "line 9: there is no node 40"),
        ("\t1\t4\t1\t", "\t0\t4\t1\t", "line 9: the init node is 0"),
        ("\t1\t4\t1\t", "\t1.5\t4\t1\t", "line 9: the init node must be a whole number"),
        (";\n\t4\t2", ";\t4\t2", "line 9: ';' ends a row"),
        ("\t3\t2\t1\t0\t0\t0\t0\t0\t0\t1\t;\n", "", "line 4: <NUMBER OF LINKS> is 6, .* holds 5"),
        ("THRU", "THROUGH", "line 3: unknown key .* did you mean <FIRST THRU NODE>"),
        ("NODE> 4", "NODE> four", "line 3: <FIRST THRU NODE> must be a whole number"),
        ("<END OF METADATA>", "<NUMBER OF LINKS> 7", "line 6: .* already given on line 4"),
        (NET, TRIPS, "this is a trip table"),
        (NET, "", "no links"),
    ],
)
def test_a_faulty_network_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(bvi.InputError, match=f"net.tntp.*{message}"):
        read(NET.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.0;", "-3.0;", "line 6: the demand from origin 1 to destination 2 is negative"),
        ("3.0;", "nan;", "line 6: the demand from origin 1 to destination 2 is not finite"),
        ("7.0;", "7.0", "line 6: expected 'destination : demand;'"),
        ("2 :     3.0;", "2 : 3; 2 : 3;", "line 6: .* destination 2 is given twice"),
        ("2 :", "9 :", "line 6: no route from origin 1 to destination 9"),
        ("2 :     3.0;", "", "line 2: <TOTAL OD FLOW> is 10.0, but the file holds 7"),
        ("ZONES> 3", "ZONES> 24", "line 1: 24 zones here, but 3 in the network file"),
        ("Origin \t1\n", "", "line 5: expected a line such as 'Origin 1'"),
        (TRIPS, "Origin 1\n1 : 5;", "no trips between different zones"),
    ],
)
def test_a_faulty_trip_table_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(bvi.InputError, match=f"trips.tntp.*{message}"):
        read(trips=TRIPS.replace(old, new))


def test_a_rounded_total_passes_and_added_trips_get_a_warning(read):
    with warnings.catch_warnings(action="error"):
        read(trips=TRIPS.replace("10.0", "1.0e+001").replace("3.0", "2.7"))
    with pytest.warns(UserWarning, match="the file holds 11"):
        problem = read(trips=TRIPS.replace("1 : 0.0", "1 : 1.0"))
    with pytest.raises(bvi.InputError, match="no route from origin 2 to destination 1"):
        bvi.solve(problem)


def test_a_toll_that_makes_a_cost_negative_is_refused(read):
    with pytest.raises(bvi.InputError, match="line 9: link 1 -> 4: the cost is negative"):
        read(NET.replace("\t10\t", "\t-10\t"), toll_weight=1)


def test_node_positions(tmp_path):
    (tmp_path / "node.tntp").write_text("Node\tX\tY\t;\n1\t-96.5\t43\t;\n2 0 1e1\n")
    assert read_positions(tmp_path / "node.tntp") == {1: (-96.5, 43), 2: (0, 10)}


def mutated(text, rng):
    junk = [*"<>;:~-.e0\n\t\0²", "", "1e308", "1e-320", "9" * 30, "nan", "Origin", "0e9999"]
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text))
        text = text[:start] + rng.choice(junk) + text[start + rng.choice([0, 1, 1, 5]) :]
    return text


@pytest.mark.filterwarnings("ignore:.*but the file holds")
def test_damaged_files_give_a_result_or_a_one_line_error(read, cases=300):
    rng, messages = random.Random(0), []
    for case in range(cases):
        texts = (mutated(NET, rng), TRIPS) if case % 2 else (NET, mutated(TRIPS, rng))
        try:
            result = bvi.solve(read(*texts), check=False)
        except bvi.InputError as error:
            messages.append(str(error))
        else:
            assert not result.converged or np.isfinite(result.costs).all()
    assert 0 < len(messages) < cases
    assert not any("\n" in message for message in messages)
