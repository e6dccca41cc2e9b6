EXPORTS = {
    "DifferentialGame": "banachvi.problems.games.differential:DifferentialGame",
    "LQPlayer": "banachvi.problems.games.differential:LQPlayer",
    "LQConstraint": "banachvi.problems.games.differential:LQConstraint",
    "LCP": "banachvi.problems.complementarity:LCP",
    "NCP": "banachvi.problems.complementarity:NCP",
    "MCP": "banachvi.problems.complementarity:MCP",
    "SemidefiniteCP": "banachvi.problems.complementarity:SemidefiniteCP",
    "Minimization": "banachvi.problems.formulations:Minimization",
    "FixedPoint": "banachvi.problems.formulations:FixedPoint",
    "WalrasianEconomy": "banachvi.problems.walras:WalrasianEconomy",
    "SaddlePoint": "banachvi.problems.games.saddle_point:SaddlePoint",
    "Game": "banachvi.problems.games.game:Game",
    "Player": "banachvi.problems.games.player:Player",
    "MixedVI": "banachvi.problems.mixed:MixedVI",
    "L1": "banachvi.problems.terms:L1",
    "ConvexTerm": "banachvi.problems.terms:ConvexTerm",
}
METHODS = {"active-orthant": "banachvi.methods.active_orthant:ActiveOrthant"}
PROBLEMS = {
    "river-basin": "banachvi.catalog.finite_games:RiverBasin",
    "harker": "banachvi.catalog.finite_games:Harker",
    "n-country-game": "banachvi.catalog.n_country_game:NCountryGame",
    "pollution-game": "banachvi.catalog.pollution_game:PollutionGame",
    "sparse-control": "banachvi.catalog.sparse_control:SparseControl",
    "walrasian-economy": "banachvi.catalog.walrasian_economy:CobbDouglasEconomy",
}
