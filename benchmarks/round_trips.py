"""Solves public cases, writes them, and lets pandapower or pypowsybl run the written file.

    python -m benchmarks.round_trips [--only TEXT] [RAW and CDF files]

A case that its own limits make infeasible is solved again with the first advice of its diagnosis.
"""

import argparse
import contextlib
import inspect
import logging
import math
import tempfile
import warnings
from pathlib import Path

import attrs

import ipxframe
from benchmarks.peer_flows import pandapower_distance, pypowsybl_distance, pypowsybl_flow

AGREES = 1e-4
SIMBENCH = (
    *("1-LV-rural1--0-sw", "1-LV-urban6--2-no_sw", "1-MV-rural--0-sw", "1-MV-urban--2-no_sw", "1-MV-comm--1-sw"),
    *("1-HV-mixed--0-no_sw", "1-HV-urban--2-sw", "1-EHV-mixed--0-no_sw"),
)
PYPOWSYBL = (
    *("micro_grid_be_network", "micro_grid_nl_network", "four_substations_node_breaker_network", "ieee300"),
    *("eurostag_tutorial_example1_network", "metrix_tutorial_six_buses_network"),
)


def pandapower_nets():
    import pandapower.networks
    import simbench

    for name, make in sorted(vars(pandapower.networks).items()):
        is_own = inspect.isfunction(make) and make.__module__.startswith("pandapower.networks") and name[0] != "_"
        if is_own and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(make).parameters.values()
        ):
            yield f"pandapower {name}", make
    for code in SIMBENCH:
        yield f"SimBench {code}", lambda code=code: without_profiles(simbench.get_simbench_net(code))


def without_profiles(net):
    del net["profiles"]
    return net


def inputs(folder, files, largest, only):
    """The name and the path of each case."""
    import pandapower
    import pypowsybl

    yield from ((path.name, path) for path in files if only in path.name)
    for name, make in pandapower_nets():
        net = make() if only in name else None
        if isinstance(net, pandapower.pandapowerNet) and 0 < len(net.bus) <= largest:
            pandapower.to_json(net, folder / "in.json")
            yield name, folder / "in.json"
    for name in (name for name in PYPOWSYBL if only in f"pypowsybl {name}"):
        network = getattr(pypowsybl.network, f"create_{name}")()
        network.save(folder / "in.xiidm", "XIIDM")
        yield f"pypowsybl {name}", folder / "in.xiidm"
    if only in "pypowsybl metrix as a CGMES archive":
        network = pypowsybl.network.create_metrix_tutorial_six_buses_network()
        (folder / "in.zip").write_bytes(network.save_to_binary_buffer("CGMES").read())
        yield "pypowsybl metrix as a CGMES archive", folder / "in.zip"


def distances(path, answer):
    """As written, and with the tool's taps and shunts adjusting."""
    if path.suffix == ".json":
        import pandapower

        runs = ({}, {"run_control": True, "enforce_q_lims": True})
        return [pandapower_distance(pandapower.from_json(path), answer, **options) for options in runs]
    return [pypowsybl_distance(pypowsybl_flow(path, controls=controls), answer) for controls in (False, True)]


def round_trip(path, folder, time_limit):
    """The cells of a row, from the status on."""
    network = ipxframe.read_case(path)
    answer = ipxframe.solve_case(network, time_limit=time_limit)
    status = answer.status.value + (f" ({answer.diagnosis.cause})" if answer.diagnosis else "")
    for advice in answer.diagnosis.advice[:1] if answer.diagnosis else ():
        answer = ipxframe.solve_case(network, time_limit=time_limit, **advice.options)
        status += ", solved with advice" * answer.solved
    if not answer.solved:
        return status, "", "", "no answer"
    out = folder / ("out" + (path.suffix if path.suffix in (".json", ".zip", ".xiidm") else ".raw"))
    notes = [*answer.omissions, *(note.partition(": ")[2] for note in answer.write_case(out))]
    try:
        found = distances(out, answer)
    except Exception as error:
        found, notes = [math.nan] * 2, [f"the peer fails: {str(error)[:80]}"]
    if max(found) <= AGREES:
        return status, *(f"{each:.0e}" for each in found), "agrees"
    # With every device fixed at its solved value, what is left to differ is the network's equations.
    attrs.evolve(answer, network=attrs.evolve(network, source=None)).write_case(folder / "plain.raw")
    with contextlib.suppress(ArithmeticError):
        notes.append(f"as a plain RAW 33 file {distances(folder / 'plain.raw', answer)[0]:.0e}")
    return status, *(f"{each:.0e}" for each in found), "differs: " + "; ".join(notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--only", default="", help="cases whose names hold this text")
    parser.add_argument("--largest", type=int, default=3500, help="buses of a pandapower net")
    parser.add_argument("--time-limit", type=float, default=60)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    print("| case | status | pu from ours | with controls on | verdict, or our warning |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, path in inputs(Path(folder), args.files, args.largest, args.only):
            try:
                cells = round_trip(path, Path(folder), args.time_limit)
            except ipxframe.InputError as error:
                cells = "refused", "", "", str(error).partition(": ")[2]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
