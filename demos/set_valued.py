"""A set-valued VI: traffic on links whose delays are known only to within a range."""

import banachvi as bvi
from banachvi.linalg.ranks import world

case = bvi.catalog.build("interval-traffic")
for line_search in ("exact", "armijo"):
    result = bvi.solve(case.problem, bvi.methods.GVIDescent(line_search=line_search))
    if world().rank == 0:
        print(f"{line_search}: flows {result.x.round(3)} at costs {result.u.round(3)}")
case.plot(result, "results/set_valued.png")
