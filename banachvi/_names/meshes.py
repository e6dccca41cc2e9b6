EXPORTS = {
    "read_mesh": "banachvi.io.meshes:read_mesh",
    "GradientBound": "banachvi.sets.gradient_bound:GradientBound",
}
METHODS = {
    "proximal-galerkin": "banachvi.methods.proximal_galerkin:ProximalGalerkin",
}
PROBLEMS = {
    "signorini": "banachvi.catalog.signorini:Signorini",
    "torsion": "banachvi.catalog.torsion:Torsion",
}
