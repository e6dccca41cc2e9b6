EXPORTS = {
    "Sobolev": "banachvi.spaces.sobolev:Sobolev",
    "refine": "banachvi.spaces.hierarchy:refine",
}
