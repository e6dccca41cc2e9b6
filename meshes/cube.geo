// The unit cube, in unstructured tetrahedra.
// gmsh -3 cube.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
MeshSize{:} = 0.25;

Physical Surface("bottom", 1) = {5};
Physical Surface("top", 2) = {6};
Physical Surface("sides", 3) = {1:4};
Physical Volume("cube", 4) = {1};
