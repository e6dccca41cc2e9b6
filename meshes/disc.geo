// The unit disc, with a node at its centre.
// gmsh -2 disc.geo
h = 0.1;
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {0, 1, 0, h};
Point(4) = {-1, 0, 0, h};
Point(5) = {0, -1, 0, h};
For i In {1:4}
  Circle(i) = {i + 1, 1, i % 4 + 2};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Point{1} In Surface{1};

Physical Curve("rim", 1) = {1:4};
Physical Surface("disc", 2) = {1};
