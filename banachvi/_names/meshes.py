EXPORTS = {
    "read_mesh": "banachvi.io.meshes:read_mesh",
}
