// The unit disc, in curved triangles and quadrilaterals together.
// gmsh disc.geo -
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
MeshSize{:} = 0.75;
Recombine Surface{1};
Mesh.RecombinationAlgorithm = 0;
Physical Surface(1) = {1};
Physical Curve("all", 2) = {1};
Mesh 2;
SetOrder 3; Save "disc-mixed-cubic.msh";
Mesh.SecondOrderIncomplete = 1; SetOrder 2; Save "disc-mixed-serendipity.msh";
