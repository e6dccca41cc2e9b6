"""The sphere obstacle at 1024 cells a side, beside grid-sequenced SNESVI and plain multigrid."""

from harness import REPEATS, report
from peers.sequenced import METHOD, compare

rows, (ours, geometric, algebraic, *plain) = compare(2, 16, 6, REPEATS)
report(
    "obstacle_sequenced",
    "Sphere obstacle, beside grid-sequenced SNESVI",
    f"P1 on 1024 cells a side: 1,050,625 unknowns. {METHOD}",
    rows,
    {
        "sphere obstacle, 1024 a side: sequenced SNESVI, PCMG / banachvi": (
            geometric / ours,
            ">= 4",
        ),
        "sphere obstacle, 1024 a side: sequenced SNESVI, GAMG / banachvi": (
            algebraic / ours,
            ">= 4",
        ),
        "sphere obstacle, 1024 a side: banachvi / plain multigrid": (ours / min(plain), "<= 2.5"),
    },
)
