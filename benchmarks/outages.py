"""`solve --secure` and `screen` as whole processes, beside a plain solve and the N-1 analyses of two peers."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.lightsim_screen import METHODS
from benchmarks.opf_runs import case_path
from benchmarks.tables import print_table

MODEL = "--free-slack-q", "--tap-range", "0.9:1.1:0.02"
_FAILING = "broken", "no_solution"
# Ipopt's losses, with a copy of the network for each outage that matters, and the taps rounded at the end.
_REFERENCE_MW = {"case118": 116.05761, "case_ACTIVSg200": 11.90453, "case_ACTIVSg500": 86.27404}


def command(folder: Path, *arguments: str) -> dict:
    """The JSON of the command, with its seconds and the peak MB of its main process."""
    started, out = time.perf_counter(), folder / "out.json"
    line = [sys.executable, "-m", "ipxframe.cli", *arguments, "--quiet", "--json", out]
    usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)[2]
    return json.loads(out.read_text()) | {"process": time.perf_counter() - started, "mb": usage.ru_maxrss / 1024}


def secured(case: str, folder: Path, flags: list[str]) -> list[object]:
    path, flags = str(case_path(case)), ["--workers", "1", *flags]
    plain, screened = command(folder, "solve", path, *MODEL), command(folder, "screen", path, *flags)
    secure = command(folder, "solve", path, *MODEL, "--secure", "branches", *flags)
    filed, now = (sum(row[key] in _FAILING for row in secure["outages"]) for key in ("initial_status", "status"))
    return [
        case,
        f"{filed}, {secure['security']['unsecured_failures']}, {now}",
        sum(row["worse_than_initial"] for row in secure["outages"]),
        f"{plain['losses_mw']:.5f}",
        f"{secure['losses_mw']:.5f}",
        *(f"{run['process']:.1f}" for run in (plain, screened, secure)),
        f"{secure['process'] / (plain['process'] + screened['process']):.1f}",
        f"{secure['mb']:.0f}",
    ]


def beside_the_reference(case: str, folder: Path) -> list[object]:
    """With no margin. The reference passes over the outages that split the network, as `--skip-splits` does."""
    row: list[object] = [case, f"{_REFERENCE_MW[case]:.5f}"]
    for flags in (["--skip-splits"], []):
        found = command(folder, "solve", str(case_path(case)), *MODEL, "--secure", "--outage-margin", "0", *flags)
        solved = [each for each in found["outages"] if each["status"] != "splits"]
        filed, now = (sum(each[key] in _FAILING for each in solved) for key in ("initial_status", "status"))
        row += [f"{len(solved)}, {filed}, {now}", f"{found['losses_mw']:.5f}", f"{found['process']:.1f}"]
    return row


def beside_lightsim2grid(case: str, folder: Path) -> list[object]:
    """Beside its fastest method. It leaves out the outages that split the network, and knows no reactive limits."""
    path, runs = str(case_path(case)), []
    arguments = "screen", path, "--skip-splits", "--workers", "1"
    ours, started = command(folder, *arguments), time.perf_counter()
    # Timed again with no JSON, as the peer writes none.
    subprocess.run([sys.executable, "-m", "ipxframe.cli", *arguments], capture_output=True, check=False)
    ours["process"] = time.perf_counter() - started
    for method in METHODS:
        started = time.perf_counter()
        found = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.lightsim_screen", path, method]))
        runs.append(found | {"process": time.perf_counter() - started, "method": method})
    theirs = min(runs, key=lambda run: run["process"])
    solved = sum(row["status"] in ("holds", "broken") for row in ours["outages"])
    row: list[object] = [case, theirs["method"], f"{solved}, {theirs['converged']}"]
    for own, other in ((ours["process"], theirs["process"]), (ours["seconds"], theirs["analysis"])):
        row += [f"{own:.2f}", f"{other:.2f}", f"{own / other:.2f}"]
    return row


def beside_pypowsybl(case: str, folder: Path, threads: int) -> list[object]:
    import pypowsybl

    from ipxframe.problems.opf.files import Settings, read_case, write_case

    ours = command(folder, "screen", str(case_path(case)), "--workers", str(threads))["process"]
    network = read_case(case_path(case))
    buses, units = network.buses, network.generators
    filed = {"vm_pu": buses.vm_pu, "va_deg": buses.va_deg, "p_mw": units.p_mw, "q_mvar": units.q_mvar}
    settings = Settings(ratio=network.branches.ratio, b_shunt_mvar=buses.b_shunt_mvar, **filed)
    write_case(folder / "case.mat", network, settings)
    grid, analysis = pypowsybl.network.load(folder / "case.mat"), pypowsybl.security.create_analysis()
    analysis.add_single_element_contingencies(list(grid.get_branches().index))
    flow = pypowsybl.loadflow.Parameters(
        distributed_slack=False, voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES
    )
    parameters = pypowsybl.security.Parameters(
        load_flow_parameters=flow, provider_parameters={"threadCount": str(threads)}
    )
    started = time.perf_counter()
    result = analysis.run_ac(grid, parameters)
    theirs = time.perf_counter() - started
    assert result.pre_contingency_result.status.name == "CONVERGED"
    return [case, threads, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags, such as --skip-splits, go to --cases.")
    parser.add_argument("--reference-cases", nargs="*", default=[*_REFERENCE_MW], choices=[*_REFERENCE_MW])
    parser.add_argument("--cases", nargs="*", default=["case1354pegase", "case2383wp", "case2869pegase"])
    parser.add_argument("--lightsim-cases", nargs="*", default=["case1354pegase", "case2869pegase"])
    parser.add_argument("--peer-cases", nargs="*", default=["case2869pegase"], help="those beside pypowsybl")
    parser.add_argument("--threads", type=int, default=2, help="beside pypowsybl; --cases and lightsim2grid get one")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = (beside_the_reference(case, Path(folder)) for case in options.reference_cases)
        counts = "outages, failing as filed, failing"
        header = "case", "reference MW", f"--skip-splits: {counts}", "MW", "s", f"all: {counts}", "MW", "s"
        print_table("Secure solves with no margin", header, rows)
        header = "case", "failing: file, plain, secure", "worse", "plain MW", "secure MW", "plain s", "screen s"
        rows = (secured(case, Path(folder), flags) for case in options.cases)
        print_table("Secure solves", (*header, "secure s", "÷ (plain + screen)", "MB"), rows)
        rows = (beside_lightsim2grid(case, Path(folder)) for case in options.lightsim_cases)
        header = "case", "its method", "solved: ours, its", "our process, s", "its process, s", "ratio"
        print_table("Screens beside lightsim2grid", (*header, "our analysis, s", "its analysis, s", "ratio"), rows)
        rows = (beside_pypowsybl(case, Path(folder), options.threads) for case in options.peer_cases)
        print_table(
            "Screens beside pypowsybl", ("case", "threads", "our process, s", "pypowsybl's analysis, s", "ratio"), rows
        )


if __name__ == "__main__":
    main()
