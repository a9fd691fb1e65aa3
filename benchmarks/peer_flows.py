"""The power flows of pandapower and pypowsybl, and how far they end from an answer. The tests use them too."""

import re

import numpy as np


def pandapower_losses(net):
    return sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))


def pandapower_distance(net, answer, **options):
    """Runs the net's power flow, and returns the largest difference of a voltage in pu."""
    import pandapower

    pandapower.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-8, max_iteration=50, **options)
    return np.max([abs(net.res_bus.vm_pu[bus.bus] - bus.vm_pu) for bus in answer.buses if not bus.internal])


def pypowsybl_flow(network, *, controls=False, limits=True):
    """With its default settings but for the tolerances; with `controls`, taps and shunts adjust too."""
    import pypowsybl
    from pypowsybl import loadflow

    if not isinstance(network, pypowsybl.network.Network):
        network = pypowsybl.network.load(str(network))
    parameters = loadflow.Parameters(
        transformer_voltage_control_on=controls,
        shunt_compensator_voltage_control_on=controls,
        use_reactive_limits=limits,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-8", "slackBusPMaxMismatch": "1e-4"},
    )
    for start in ("DC_VALUES", "UNIFORM_VALUES", "PREVIOUS_VALUES"):
        parameters.voltage_init_mode = loadflow.VoltageInitMode.__members__[start]
        if (status := loadflow.run_ac(network, parameters)[0].status.name) == "CONVERGED":
            return network
    raise ArithmeticError(f"pypowsybl ends with {status}")


def pypowsybl_losses(network):
    branches, windings = network.get_branches(), network.get_3_windings_transformers()
    return branches[["p1", "p2"]].sum().sum() + windings[["p1", "p2", "p3"]].sum().sum()


def pypowsybl_distance(network, answer):
    """The largest difference of a voltage in pu, after a power flow."""
    nominal_kv = network.get_voltage_levels().nominal_v
    if network.source_format in ("PSS/E", "MATPOWER"):
        buses = network.get_bus_breaker_view_buses()
        numbers = [re.fullmatch(r"B(?:US-)?(\d+)", key) for key in buses.index]
        ours = {str(bus.bus): bus.vm_pu for bus in answer.buses}
        keys = [number and number[1] for number in numbers]
    else:
        buses = network.get_buses()
        ours, keys = {bus.bus: bus.vm_pu for bus in answer.buses}, range(1, len(buses) + 1)
    theirs = buses.v_mag / buses.voltage_level_id.map(nominal_kv)
    return np.max([abs(vm - ours[key]) for key, vm in zip(keys, theirs, strict=True) if key in ours])
