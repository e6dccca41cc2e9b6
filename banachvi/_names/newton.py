EXPORTS = {
    "Polyhedron": "banachvi.sets.polyhedron:Polyhedron",
    "LevelSet": "banachvi.sets.level_set:LevelSet",
}
METHODS = {
    "newton": "banachvi.methods.newton:Newton",
    "kkt-newton": "banachvi.methods.kkt_newton:KKTNewton",
}
