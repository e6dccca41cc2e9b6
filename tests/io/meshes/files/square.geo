// The unit square, in overlapping groups, with one side in none.
// gmsh square.geo -
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
MeshSize{:} = 1;
Mesh 2;
Save "square-no-groups.msh";
Physical Point("origin", 7) = {1};
Physical Curve("contact", 7) = {1};
Physical Curve("lower right", 8) = {1, 2};
Physical Curve(9) = {3};
Physical Surface("steel", 1) = {1};
Physical Surface("heated", 2) = {1};
Save "square-4.1-text.msh";
Mesh.Binary = 1; Save "square-4.1-binary.msh";
Mesh.MshFileVersion = 2.2; Save "square-2.2-binary.msh";
Mesh.Binary = 0; Save "square-2.2-text.msh";
Mesh.MshFileVersion = 4.1;
Mesh.SaveAll = 1; Mesh.SaveParametric = 1; Save "square-everything.msh";
Mesh.SaveAll = 0; Mesh.SaveParametric = 0;
PartitionMesh 2; Save "square-partitioned.msh";
