"""Files in and out: meshes, formulas, problem files, networks and results."""
