EXPORTS = {
    "Sobolev": "banachvi.spaces.sobolev:Sobolev",
    "refine": "banachvi.spaces.hierarchy:refine",
}
PROBLEMS = {
    "sphere-obstacle": "banachvi.catalog.radial_obstacles:SphereObstacle",
    "p-laplace-obstacle": "banachvi.catalog.radial_obstacles:PLaplaceObstacle",
    "advection-obstacle": "banachvi.catalog.radial_obstacles:AdvectionObstacle",
    "obstacle": "banachvi.catalog.obstacle:Obstacle",
    "american-put": "banachvi.catalog.american_put:AmericanPut",
}
