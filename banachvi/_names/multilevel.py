EXPORTS = {
    "Sobolev": "banachvi.spaces.sobolev:Sobolev",
    "refine": "banachvi.spaces.hierarchy:refine",
}
PROBLEMS = {
    "sphere-obstacle": "banachvi.catalog.obstacles.radial:SphereObstacle",
    "p-laplace-obstacle": "banachvi.catalog.obstacles.radial:PLaplaceObstacle",
    "advection-obstacle": "banachvi.catalog.obstacles.radial:AdvectionObstacle",
    "obstacle": "banachvi.catalog.obstacles.formulas:Obstacle",
    "american-put": "banachvi.catalog.obstacles.american_put:AmericanPut",
}
