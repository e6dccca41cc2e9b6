EXPORTS = {
    "load": "banachvi.io.saved:load",
    "Iterate": "banachvi.progress:Iterate",
}
