"""Solve the network in an .npz file with AequilibraE, and print its time, steps and link flows.

This runs in whichever Python has AequilibraE, so it does not import banachvi.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

data, gap = np.load(sys.argv[1]), float(sys.argv[2])
link_ids = np.arange(len(data["links"])) + 1
zones = np.arange(data["pairs"].max()) + 1

graph = Graph()
graph.network = pd.DataFrame(
    {
        "link_id": link_ids,
        "a_node": data["links"][:, 0],
        "b_node": data["links"][:, 1],
        "direction": 1,
        **{name: data[name] for name in ("time", "capacity", "b", "power")},
    }
)
graph.prepare_graph(zones)
graph.set_graph("time")
graph.set_blocked_centroid_flows(bool(data["zones_blocked"]))

trips = AequilibraeMatrix()
trips.create_empty(zones=zones.size, matrix_names=["trips"], memory_only=True)
trips.index[:] = zones
trips.matrix["trips"][:] = 0.0
trips.matrix["trips"][tuple(data["pairs"].T - 1)] = data["demand"]
trips.computational_view(["trips"])

assignment = TrafficAssignment()
assignment.set_classes([TrafficClass("cars", graph, trips)])
assignment.set_vdf("BPR")
assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
assignment.set_capacity_field("capacity")
assignment.set_time_field("time")
assignment.set_algorithm("bfw")
assignment.set_cores(1)
assignment.max_iter, assignment.rgap_target = 10_000, gap

start = time.perf_counter()
assignment.execute()
seconds = time.perf_counter() - start
flows = assignment.results()["trips_ab"].reindex(link_ids, fill_value=0.0)
print(json.dumps({"seconds": seconds, "steps": len(assignment.report()), "flows": list(flows)}))
