// The unit cube, in all four kinds of cell.
// gmsh cube-mixed.geo -
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
MeshSize{:} = 0.4;
Recombine Surface{1};
lower[] = Extrude{0, 0, 0.5}{Surface{1}; Layers{1}; Recombine;};
upper[] = Extrude{0, 0, 0.5}{Surface{lower[0]};};
Physical Volume(1) = {1, 2};
Physical Surface("all", 2) = CombinedBoundary{Volume{1, 2};};
Mesh 3;
Save "cube-mixed.msh";
