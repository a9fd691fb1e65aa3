from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ipxframe as ix
from ipxframe.studies import ModelRun, compare
from ipxframe.studies.performance import Performance


def run(case, search, objective, iterations, sense="minimise"):
    status = "infeasible" if objective is None else "solved"
    return ModelRun(case, *"-----", search, status, objective, None, sense, False, iterations, iterations / 10)


def test_only_a_run_with_the_best_objective_counts_as_fast():
    runs = [
        run("a", "x", 5, 10),
        run("a", "y", 5, 30),
        run("b", "x", 2, 1, "maximise"),
        run("b", "y", 4, 9, "maximise"),
    ]
    performance = Performance([*runs, run("c", "x", None, 1), run("c", "y", None, 1)], ["search"])
    assert performance.gaps.tolist() == [[0, 0], [0.5, 0], [np.inf, np.inf]]
    assert performance.iterations.tolist() == [[1, 3], [np.inf, 1], [np.inf, np.inf]]
    assert performance.counts() == [("x", 2, 1, 1), ("y", 2, 2, 1)]
    assert performance.plot().axes[1].lines[1].get_ydata() == pytest.approx([100 / 3, 200 / 3, 200 / 3])


def test_problems_are_compared_under_their_names():
    problems = {f"at {k}": ix.FunctionProblem(lambda x, k=k: (x[0] - k) ** 2, [0], discrete={0: int}) for k in (1, 2.4)}
    with ThreadPoolExecutor(1) as executor:
        runs = compare(problems, search="dive", executor=executor).runs
    assert {each.case: each.objective for each in runs} == pytest.approx({"at 1": 0, "at 2.4": 0.16})
    with pytest.raises(ix.InputError, match="vmin is no option of a general problem"):
        compare(problems, vmin=1)
    with pytest.raises(ix.InputError, match="cannot be compared in one run"):
        compare([problems["at 1"], "ieee14"])
