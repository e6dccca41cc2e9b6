_METHODS = {
    "projected-gradient": "projected_gradient:ProjectedGradient",
    "iusem-svaiter": "hyperplane:IusemSvaiter",
    "alber": "alber:Alber",
    "he": "he:He",
    "hyperplane": "hyperplane:HyperplaneProjection",
    "popov": "popov:Popov",
    "tseng": "tseng:Tseng",
    "forward-reflected": "forward_reflected:ForwardReflected",
    "golden-ratio": "golden_ratio:GoldenRatio",
    "subgradient-extragradient": "subgradient_extragradient:SubgradientExtragradient",
    "halpern": "halpern:Halpern",
    "anderson": "anderson:Anderson",
}
METHODS = {name: f"banachvi.methods.{target}" for name, target in _METHODS.items()}
