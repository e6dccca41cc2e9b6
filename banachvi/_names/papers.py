_METHODS = {
    "projected-gradient": "projected_gradient:ProjectedGradient",
    "iusem-svaiter": "hyperplane:IusemSvaiter",
    "alber": "alber:Alber",
    "josephy-newton": "josephy_newton:JosephyNewton",
    "quasi-newton": "josephy_newton:QuasiNewton",
    "linearized-jacobi": "splittings:LinearizedJacobi",
    "sor": "splittings:SOR",
    "symmetrized-newton": "splittings:SymmetrizedNewton",
    "simplicial-decomposition": "simplicial_decomposition:SimplicialDecomposition",
    "proximal-point": "proximal_point:ProximalPoint",
    "he": "he:He",
    "hyperplane": "hyperplane:HyperplaneProjection",
    "fukushima": "fukushima:Fukushima",
    "bello-cruz-iusem": "bello_cruz_iusem:BelloCruzIusem",
    "zhu-marcotte": "zhu_marcotte:ZhuMarcotte",
    "interior-anchor": "interior_anchor:InteriorAnchor",
    "gap-descent": "zhu_marcotte:GapDescent",
    "box-descent": "zhu_marcotte:BoxDescent",
    "outer-approximation": "outer_approximation:OuterApproximation",
    "popov": "popov:Popov",
    "tseng": "tseng:Tseng",
    "forward-reflected": "forward_reflected:ForwardReflected",
    "golden-ratio": "golden_ratio:GoldenRatio",
    "subgradient-extragradient": "subgradient_extragradient:SubgradientExtragradient",
    "halpern": "halpern:Halpern",
    "anderson": "anderson:Anderson",
}
METHODS = {name: f"banachvi.methods.{target}" for name, target in _METHODS.items()}
EXPORTS = {"conformance": "banachvi.catalog.conformance:conformance"}
_EXAMPLES = ("3.1", "3.2", "3.3", "3.4", "3.5", "3.6", "3.7", "3.8", "3.9", "4.1", "4.2", "4.3")
PROBLEMS = {
    **{f"thesis-{n}": f"banachvi.catalog.thesis:Example{n.replace('.', '')}" for n in _EXAMPLES},
    "cournot": "banachvi.catalog.cournot:Cournot",
}
