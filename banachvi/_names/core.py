EXPORTS = {
    "VI": "banachvi.problems.vi:VI",
    "Result": "banachvi.problems.result:Result",
    "Euclidean": "banachvi.spaces.euclidean:Euclidean",
    "Lp": "banachvi.spaces.lp:Lp",
    "NormPower": "banachvi.spaces.norm_power:NormPower",
    "Operator": "banachvi.operators.operator:Operator",
    "AffineOperator": "banachvi.operators.affine:AffineOperator",
    "FormOperator": "banachvi.operators.form:FormOperator",
    "ReducedOperator": "banachvi.operators.reduced:ReducedOperator",
    "Box": "banachvi.sets.linear:Box",
    "HalfSpace": "banachvi.sets.linear:HalfSpace",
    "Hyperplane": "banachvi.sets.linear:Hyperplane",
    "Simplex": "banachvi.sets.linear:Simplex",
    "Ball": "banachvi.sets.ball:Ball",
    "catalog": "banachvi.catalog",
}
METHODS = {
    "auto": "banachvi.methods.auto:Auto",
    "korpelevich": "banachvi.methods.korpelevich:Korpelevich",
    "korpelevich-cut": "banachvi.methods.korpelevich:KorpelevichCut",
    "extragradient": "banachvi.methods.extragradient:Extragradient",
}
PROBLEMS = {
    "environmental-game": "banachvi.catalog.environmental_game:EnvironmentalGame",
    "lp-volterra": "banachvi.catalog.lp_volterra:LpVolterra",
    "optimal-control": "banachvi.catalog.optimal_control:OptimalControl",
}
