EXPORTS = {
    "PointwiseBregman": "banachvi.spaces.pointwise:PointwiseBregman",
    "compare": "banachvi.study.compare:compare",
    "refinement_study": "banachvi.study.compare:refinement_study",
    "rerun": "banachvi.study.rerun:rerun",
    "diagnose": "banachvi.study.diagnosis:diagnose",
}
