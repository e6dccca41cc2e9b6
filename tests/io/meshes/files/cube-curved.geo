// The unit cube, in one hexahedron of second order and in tetrahedra of third order.
// gmsh cube-curved.geo -
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Transfinite Curve{:} = 2; Transfinite Surface{:}; Transfinite Volume{1};
Physical Volume(1) = {1};
Physical Surface("all", 2) = {1:6};
Mesh 3;
SetOrder 3; Save "cube-cubic.msh";
Recombine Surface{:};
Mesh 1; Mesh 3;
SetOrder 2; Save "cube-hexahedron-27.msh";
Mesh.SecondOrderIncomplete = 1; Mesh 1; Mesh 3; SetOrder 2; Save "cube-hexahedron-20.msh";
