EXPORTS = {
    "MixedVI": "banachvi.problems.mixed:MixedVI",
    "L1": "banachvi.problems.terms:L1",
    "ConvexTerm": "banachvi.problems.terms:ConvexTerm",
}
METHODS = {"active-orthant": "banachvi.methods.active_orthant:ActiveOrthant"}
