"""lightsim2grid's N-1 analysis of a MATPOWER case, on one thread. Prints its seconds, and how many outages converge."""

import json
import sys
import time
import warnings

# Newton's method with KLU, and with one Jacobian for each outage. Its fast decoupled method is slower than both.
METHODS = "newton", "chord"


def main(path: str, method: str) -> None:
    # Where these are installed it imports them, which takes longer than a small analysis.
    sys.modules.update(dict.fromkeys(("pandapower", "pypowsybl", "grid2op")))
    warnings.simplefilter("ignore")
    import numpy as np
    from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP, RefactorPolicyType
    from lightsim2grid.network import init_from_matpower

    grid, started = init_from_matpower(path), time.perf_counter()
    grid.change_algorithm(algorithm := AlgorithmType.NRSing_KLU)
    voltages = grid.ac_pf(grid.dc_pf(np.ones(grid.total_bus(), complex), 1, 1e-8), 20, 1e-6)
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(algorithm)
    if method == "chord":
        config = analysis.get_algo_config()
        scaling, _, *rest = config.int_params
        config.int_params = [scaling, int(RefactorPolicyType.Chord), *rest]
        analysis.set_algo_config(config)
    analysis.init_from_n_powerflow = True
    analysis.add_all_n1()
    # Its tolerance is in MVA, so this is the screen's 1e-6 pu.
    analysis.compute(voltages, 30, 1e-6 * grid.get_sn_mva())
    analysis.compute_flows()
    print(json.dumps({"analysis": time.perf_counter() - started, "converged": analysis.nb_converged()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
