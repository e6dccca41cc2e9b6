EXPORTS = {
    "TrafficEquilibrium": "banachvi.problems.traffic:TrafficEquilibrium",
    "BPR": "banachvi.problems.traffic:BPR",
    "read_tntp": "banachvi.io.tntp:read_tntp",
}
METHODS = {
    "route-generation": "banachvi.methods.route_generation:RouteGeneration",
}
PROBLEMS = {
    "traffic": "banachvi.catalog.traffic:Traffic",
    "elastic-traffic": "banachvi.catalog.traffic:ElasticTraffic",
}
