EXPORTS = {
    "Polyhedron": "banachvi.sets.polyhedron:Polyhedron",
    "LevelSet": "banachvi.sets.level_set:LevelSet",
}
