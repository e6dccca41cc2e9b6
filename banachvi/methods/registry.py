"""Each method's name, and where its class lives. A class is loaded on first use."""

METHODS = {
    # The defaults
    "auto": "banachvi.methods.auto:Auto",
    "newton": "banachvi.methods.newton:Newton",
    # Korpelevich's method, and its forerunners in Iusem and Nasri (2010)
    "korpelevich": "banachvi.methods.korpelevich:Korpelevich",
    "korpelevich-cut": "banachvi.methods.korpelevich:KorpelevichCut",
    "extragradient": "banachvi.methods.extragradient:Extragradient",
    "projected-gradient": "banachvi.methods.projected_gradient:ProjectedGradient",
    "iusem-svaiter": "banachvi.methods.hyperplane:IusemSvaiter",
    "alber": "banachvi.methods.alber:Alber",
    # Singh (2010), chapter 2
    "josephy-newton": "banachvi.methods.josephy_newton:JosephyNewton",
    "quasi-newton": "banachvi.methods.josephy_newton:QuasiNewton",
    "linearized-jacobi": "banachvi.methods.splittings:LinearizedJacobi",
    "sor": "banachvi.methods.splittings:SOR",
    "symmetrized-newton": "banachvi.methods.splittings:SymmetrizedNewton",
    "simplicial-decomposition": "banachvi.methods.simplicial_decomposition:SimplicialDecomposition",
    "kkt-newton": "banachvi.methods.newton:KKTNewton",
    "proximal-point": "banachvi.methods.proximal_point:ProximalPoint",
    "he": "banachvi.methods.he:He",
    "hyperplane": "banachvi.methods.hyperplane:HyperplaneProjection",
    "fukushima": "banachvi.methods.fukushima:Fukushima",
    "bello-cruz-iusem": "banachvi.methods.bello_cruz_iusem:BelloCruzIusem",
    "zhu-marcotte": "banachvi.methods.zhu_marcotte:ZhuMarcotte",
    # Singh (2010), chapters 3 and 4
    "interior-anchor": "banachvi.methods.interior_anchor:InteriorAnchor",
    "gap-descent": "banachvi.methods.zhu_marcotte:GapDescent",
    "box-descent": "banachvi.methods.zhu_marcotte:BoxDescent",
    "outer-approximation": "banachvi.methods.outer_approximation:OuterApproximation",
    # Other first-order methods
    "popov": "banachvi.methods.popov:Popov",
    "tseng": "banachvi.methods.tseng:Tseng",
    "forward-reflected": "banachvi.methods.forward_reflected:ForwardReflected",
    "golden-ratio": "banachvi.methods.golden_ratio:GoldenRatio",
    "subgradient-extragradient": (
        "banachvi.methods.subgradient_extragradient:SubgradientExtragradient"
    ),
    "halpern": "banachvi.methods.halpern:Halpern",
    "anderson": "banachvi.methods.anderson:Anderson",
    # For particular kinds of problem
    "proximal-galerkin": "banachvi.methods.proximal_galerkin:ProximalGalerkin",
    "active-orthant": "banachvi.methods.active_orthant:ActiveOrthant",
    "ep-extragradient": "banachvi.methods.equilibrium:EPExtragradient",
    "ep-linesearch": "banachvi.methods.equilibrium:EPLineSearch",
    "gvi-descent": "banachvi.methods.gvi_descent:GVIDescent",
    "route-generation": "banachvi.methods.route_generation:RouteGeneration",
}
