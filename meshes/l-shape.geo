// (-1, 1)^2 without its lower right quarter, graded towards the re-entrant corner.
// gmsh -2 l-shape.geo
h = 0.125;
Point(1) = {0, 0, 0, h / 16};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {-1, 1, 0, h};
Point(5) = {-1, -1, 0, h};
Point(6) = {0, -1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("corner", 1) = {1, 6};
Physical Curve("outer", 2) = {2:5};
Physical Surface("domain", 3) = {1};
