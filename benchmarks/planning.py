"""Plans beside a plain solve, and schedules beside a time series and dynamic programming."""

import argparse
import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.opf_runs import case_path
from benchmarks.outages import MODEL, command
from benchmarks.tables import print_table
from ipxframe import read_case
from ipxframe.problems.opf.options import Options
from ipxframe.studies import Scenario, batch, from_profiles, schedule
from ipxframe.studies.batches import Study
from ipxframe.studies.hours import probed

_PLANS = (("case118", 5), ("case118", 10), ("case118", 20), ("case_ACTIVSg200", 10), ("case1354pegase", 20))
# Four load levels, so that dynamic programming can try every setting at each.
_LOADS = [0.6] * 6 + [0.8] * 2 + [0.9] * 9 + [1.0] * 4 + [0.8] * 3


def plans() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        for case, count in _PLANS:
            plain = command(Path(folder), "solve", str(case_path(case)), *MODEL)
            found = command(Path(folder), "plan", str(case_path(case)), "--actions", str(count), *MODEL)
            before = found["plan"]["initial_losses_mw"]
            share = (before - found["losses_mw"]) / (before - plain["losses_mw"])
            times = f"{found['process']:.1f}", f"{found['process'] / plain['process']:.1f}"
            yield [case, count, f"{found['losses_mw']:.5f}", f"{share:.1%}", *times]


def schedules() -> Iterator[list[object]]:
    import simbench

    net = simbench.get_simbench_net("1-HV-mixed--0-no_sw")
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    hours = from_profiles(net, {key: frame.iloc[9600:9696:4] for key, frame in year.items()})
    day = [Scenario(str(hour), load=0.8 - 0.25 * np.cos(np.pi * (hour - 3) / 12)) for hour in range(24)]
    for name, case, scenarios, cost in (("ieee118", "ieee118", day, 0.1), ("SimBench HV mixed", net, hours, 0.01)):
        options, started = {"step_cost": cost, "free_slack_q": True}, time.perf_counter()
        batch(case, scenarios, series=True, **options)
        between = time.perf_counter()
        found = schedule(case, scenarios, max_steps=4, **options)
        seconds, most = time.perf_counter() - between, max(each.most_steps_a_day for each in found.devices)
        times = f"{seconds:.1f}", f"{seconds / (between - started):.1f}"
        yield [name, cost, found.solved, most, f"{found.cost:.4f}", f"{found.series_cost:.4f}", *times]


def exact() -> Iterator[list[object]]:
    network, ratios = read_case("ieee14"), np.linspace(0.9, 1.1, 11)
    study = Study.of(network, Options(free_slack_q=True), "default", follow_load=True, diagnose=False)
    settings = ratios[[*itertools.product(range(11), repeat=3)]]
    columns, present = ("tap_8", "tap_9", "tap_10"), network.branches.ratio[7:10]
    by_column = [dict(zip(columns, row, strict=True)) for row in settings]
    losses = {
        load: [probed(study, Scenario("", load=load), each).objective or np.inf for each in by_column]
        for load in set(_LOADS)
    }
    steps = np.rint(np.abs(settings[:, None] - settings).sum(axis=2) / 0.02)
    for cost in (0.002, 0.02, 0.2):
        least = cost * np.ceil(np.abs(settings - present) / 0.02).sum(axis=1) + losses[_LOADS[0]]
        for load in _LOADS[1:]:
            least = (least[:, None] + cost * steps).min(axis=0) + losses[load]
        day = [Scenario(str(hour), load=load) for hour, load in enumerate(_LOADS)]
        found = schedule(network, day, step_cost=cost, free_slack_q=True)
        yield [cost, f"{least.min():.5f}", f"{found.cost / least.min() - 1:+.4%}"]


TABLES = {
    "plans": (plans, ("case", "actions", "losses", "share of the full gain", "s", "÷ plain solve")),
    "schedules": (schedules, ("case", "step cost", "solved", "most steps", "cost", "series", "s", "÷ series")),
    "exact": (exact, ("step cost", "dynamic programming", "schedule")),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=TABLES)
    for table in parser.parse_args().tables:
        print_table(table, TABLES[table][1], TABLES[table][0]())
