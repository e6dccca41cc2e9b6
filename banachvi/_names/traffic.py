EXPORTS = {
    "TrafficEquilibrium": "banachvi.problems.traffic:TrafficEquilibrium",
    "BPR": "banachvi.problems.traffic:BPR",
    "read_tntp": "banachvi.io.tntp:read_tntp",
    "EquilibriumProblem": "banachvi.problems.equilibrium:EquilibriumProblem",
    "Bifunction": "banachvi.operators.bifunction:Bifunction",
    "FormBifunction": "banachvi.operators.form_bifunction:FormBifunction",
    "SetValuedVI": "banachvi.problems.set_valued:SetValuedVI",
    "SetValuedFixedPoint": "banachvi.problems.set_valued:SetValuedFixedPoint",
    "Intervals": "banachvi.operators.set_valued:Intervals",
    "PolyhedralGraph": "banachvi.operators.set_valued:PolyhedralGraph",
    "Oracle": "banachvi.operators.set_valued:Oracle",
}
METHODS = {
    "route-generation": "banachvi.methods.route_generation:RouteGeneration",
    "ep-extragradient": "banachvi.methods.equilibrium:EPExtragradient",
    "ep-linesearch": "banachvi.methods.equilibrium:EPLineSearch",
    "gvi-descent": "banachvi.methods.gvi_descent:GVIDescent",
}
PROBLEMS = {
    "traffic": "banachvi.catalog.traffic:Traffic",
    "elastic-traffic": "banachvi.catalog.traffic:ElasticTraffic",
    "quoc-muu": "banachvi.catalog.quoc_muu:QuocMuu",
    "interval-vi": "banachvi.catalog.set_valued:IntervalVI",
    "interval-traffic": "banachvi.catalog.set_valued:IntervalTraffic",
}
