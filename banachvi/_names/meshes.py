EXPORTS = {
    "read_mesh": "banachvi.io.meshes:read_mesh",
    "GradientBound": "banachvi.sets.gradient_bound:GradientBound",
}
METHODS = {
    "proximal-galerkin": "banachvi.methods.proximal_galerkin:ProximalGalerkin",
}
