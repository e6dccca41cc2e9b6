// The lower half of a disc of radius 1 that rests on the origin, graded towards it.
// gmsh -2 half-disc.geo
Point(1) = {0, 1, 0};
Point(2) = {-1, 1, 0};
Point(3) = {0, 0, 0};
Point(4) = {1, 1, 0};
Circle(1) = {2, 1, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 2};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};

Field[1] = MathEval;
Field[1].F = "0.008 + 0.2 * Max(Sqrt(x^2 + 4 * y^2) - 0.15, 0) / (1 + y)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("round", 1) = {1, 2};
Physical Curve("top", 2) = {3};
Physical Surface("body", 3) = {1};
