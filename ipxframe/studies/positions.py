"""The settings of a case's controls as columns of a table, and a case with its controls at such settings."""

from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.model.statements import setting_names
from ipxframe.problems.opf.network import Controls, Network


def setting_columns(network: Network, controls: Controls) -> list[str]:
    """tap_BRANCH, shunt_BUS and vset_BUS."""
    generators = network.generators
    return [
        *(f"tap_{tap.branch}" for tap in controls.taps if not tap.locked),
        *_shunt_columns(shunt.bus for shunt in controls.shunts if not shunt.locked),
        *(f"vset_{bus}" for bus in sorted(set(generators.bus[generators.in_service & ~generators.is_dc_terminal]))),
    ]


def settings_in(answer: Answer) -> dict[str, float]:
    shunts = zip(_shunt_columns(shunt.bus for shunt in answer.shunts), answer.shunts, strict=True)
    added = setting_names((device.name, device.element) for device in answer.devices)
    return {
        **{f"tap_{tap.branch}": tap.ratio for tap in answer.taps},
        **{column: shunt.b_mvar for column, shunt in shunts},
        **{f"vset_{unit.bus}": round(unit.v_set_pu, 6) for unit in answer.generators},
        **dict(zip(added, (device.value for device in answer.devices), strict=True)),
    }


def positioned(network: Network, controls: Controls, settings: Mapping[str, float]) -> tuple[Network, Controls]:
    """The case with these settings as its present ones. A tap that is out of service keeps step with its group."""
    ratio, b_shunt = network.branches.ratio.copy(), network.buses.b_shunt_mvar.copy()
    given = {
        tap.group or tap.branch: settings[name] for tap in controls.taps if (name := f"tap_{tap.branch}") in settings
    }
    for tap in controls.taps:
        if not tap.locked:
            ratio[tap.branch - 1] = given.get(tap.group or tap.branch, ratio[tap.branch - 1])
    shunts, columns = [], iter(_shunt_columns(shunt.bus for shunt in controls.shunts if not shunt.locked))
    for shunt in controls.shunts:
        setting = shunt.initial_mvar if shunt.locked else settings.get(next(columns), shunt.initial_mvar)
        b_shunt[network.buses.number == shunt.bus] += setting - shunt.initial_mvar
        shunts.append(attrs.evolve(shunt, initial_mvar=setting))
    generators = network.generators
    v_set = [settings.get(f"vset_{bus}", own) for bus, own in zip(generators.bus, generators.v_set_pu, strict=True)]
    network = attrs.evolve(
        network,
        buses=attrs.evolve(network.buses, b_shunt_mvar=b_shunt),
        branches=attrs.evolve(network.branches, ratio=ratio),
        generators=attrs.evolve(generators, v_set_pu=np.array(v_set)),
    )
    return network, attrs.evolve(controls, shunts=tuple(shunts))


def _shunt_columns(buses: Iterable[int]) -> list[str]:
    """A second shunt at bus 9 is shunt_9_2."""
    return [name.removeprefix("set_") for name in setting_names(("shunt", bus) for bus in buses)]
