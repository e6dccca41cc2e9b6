"""The sphere obstacle at 512 cells a side, beside SNESVI from a cold start."""

from harness import report, timed
from peers.membrane import Membrane
from peers.snesvi_obstacle import GAMG

from banachvi.catalog.obstacles.membrane import square

hierarchy = square(None, 512, (-2.0, 2.0))
membrane = Membrane(hierarchy.finest, hierarchy)
seconds, result = membrane.solve()
peer = membrane.for_the_peer()
peer_seconds, (x, steps) = timed(lambda: peer.snesvi(peer.cold_start, GAMG), repeats=1)

report(
    "obstacle_cold",
    "Sphere obstacle, beside a cold SNESVI",
    "P1 on 512 cells a side, one rank. The peer is `vinewtonrsls` with CG and GAMG (one SOR sweep, "
    "linear tolerance 1e-2) on the assembled matrix, run once.",
    [
        {"solver": "banachvi", "seconds": seconds, "steps": result.iterations},
        {
            "solver": "SNESVI",
            "seconds": peer_seconds,
            "steps": steps,
            "largest difference": membrane.difference(x),
        },
    ],
    {"sphere obstacle, 512 a side: cold SNESVI / banachvi": (peer_seconds / seconds, ">= 50")},
)
