EXPORTS = {
    "Polyhedron": "banachvi.sets.polyhedron:Polyhedron",
    "LevelSet": "banachvi.sets.level_set:LevelSet",
    "measures": "banachvi.problems.measures",
    "Product": "banachvi.sets.product:Product",
    "SecondOrderCone": "banachvi.sets.cones:SecondOrderCone",
    "SemidefiniteCone": "banachvi.sets.cones:SemidefiniteCone",
    "CustomSet": "banachvi.sets.projected:CustomSet",
}
METHODS = {
    "newton": "banachvi.methods.newton:Newton",
    "kkt-newton": "banachvi.methods.newton:KKTNewton",
}
PROBLEMS = {
    "kojima-shindo": "banachvi.catalog.classic:KojimaShindo",
    "billups": "banachvi.catalog.classic:Billups",
    "murty": "banachvi.catalog.classic:Murty",
    "mathiesen": "banachvi.catalog.classic:Mathiesen",
}
