"""An obstacle in a cube with a million unknowns, beside grid-sequenced SNESVI."""

from harness import report
from peers.sequenced import METHOD, compare

rows, (ours, geometric, algebraic, *_) = compare(3, 13, 3, repeats=2)
report(
    "obstacle_3d",
    "Obstacle in a cube, beside grid-sequenced SNESVI",
    f"The sphere's profile in (-2, 2)^3, P1 on 104 cells a side: 1,157,625 unknowns. {METHOD}",
    rows,
    {
        "3D obstacle: sequenced SNESVI, PCMG / banachvi": (geometric / ours, ">= 4"),
        "3D obstacle: sequenced SNESVI, GAMG / banachvi": (algebraic / ours, ">= 4"),
    },
)
