"""Mesh files, and meshes whose parts are chosen by name. Importing this starts MPI."""

from banachvi.io.meshes.read import read_mesh
from banachvi.io.meshes.tagged import Group, TaggedMesh

__all__ = ["Group", "TaggedMesh", "read_mesh"]
