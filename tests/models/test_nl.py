import contextlib
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import ipxframe as ix
from ipxframe.cli import main
from tests.cases import shared_file
from tests.models import files

TEXT = files.text()


@pytest.fixture
def model(tmp_path):
    (tmp_path / "small.nl").write_text(TEXT)
    return tmp_path / "small.nl"


@pytest.mark.parametrize(
    "content",
    [TEXT.encode(), TEXT.replace("\n", "\t# a note\r\n").encode(), files.binary(), files.binary(">")],
    ids=["text", "comments", "binary", "big-endian"],
)
def test_the_command_answers_in_the_files_order_and_sense(model, content, capsys):
    model.write_bytes(content)
    assert main(["solve", str(model), "--json", str(model.with_suffix(".json"))]) == 0
    answer = json.loads(model.with_suffix(".json").read_text())
    assert (answer["status"], answer["exhausted"], answer["format_version"]) == ("solved", True, 1)
    assert [*answer["x"], answer["objective"]] == pytest.approx([*files.X, files.OBJECTIVE], abs=1e-6)
    assert "maximum 5.64" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["alan", "batch", "blend029"])
def test_a_public_binary_file_is_the_same_model_as_its_text(name):
    first, second = (ix.NlProblem(shared_file(f"minlplib/{folder}{name}.nl")) for folder in ("", "binary/"))
    x = np.random.default_rng(0).uniform(0.5, 1, len(first.variables))
    for function in ("objective", "equalities", "inequalities"):
        assert getattr(first, function)(x) == pytest.approx(getattr(second, function)(x))
    assert first.variables.discrete.indices.tolist() == second.variables.discrete.indices.tolist()


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("synthes3", 68.00974052), ("syn05m", 837.7324009), ("tln2", 5.3), ("ex1222", 1.076543083), ("nvs03", 16)],
)
def test_public_instances_are_solved_and_proved(name, optimum):
    problem = ix.NlProblem(shared_file(f"minlplib/{name}.nl"))
    result = ix.preset().solve(pickle.loads(pickle.dumps(problem)))
    assert result.exhausted and problem.sense * result.objective == pytest.approx(optimum, rel=1e-5)


def doubling(count):
    definitions = "".join(f"V{3 + k} 0 0\no2\nv{2 + k}\no41\nv{2 + k}\n" for k in range(count))
    return TEXT.replace(" 0 0 0 0 0\n", f" {count} 0 0 0 0\n{definitions}")


def wide(function):
    return TEXT.replace("n0.0", f"{function}o54\n5000\n" + "o41\nv0\n" * 4999 + "v1")


# v3 is the constant 2, and v4 is v0 + 3·v3·v1.
DEFINED = TEXT.replace(" 0 0 0 0 0\n", " 2 0 0 0 0\nV3 0 0\no39\nn4\nV4 1 0\n0 1\no2\nv3\no2\nv1\nn3\n")
EXPRESSIONS = {
    "o1 v0 o16 o3 o1 v1 v4 n4": lambda x, y: x + (y - x - 6 * y) / 4,
    "o5 o16 v0 v3": lambda x, y: x**2,
    "o0 o5 v0 n0 o0 o5 v1 n1 o0 o5 v0 n-1 o5 v1 n1.5": lambda x, y: 1 + y + 1 / x + y**1.5,
    "o0 o5 n3 v0 o5 v0 v1": lambda x, y: 3**x + x**y,
    "o0 o3 n2 v4 o3 v0 v1": lambda x, y: 2 / (x + 6 * y) + x / y,
    "o1 o2 o0 v0 v1 o0 v1 v0 o2 o0 v0 v1 o1 v0 v1": lambda x, y: (x + y) ** 2 - (x + y) * (x - y),
    "o54 3 o54 0 o2 n0 o43 o16 v0 o42 v1": lambda x, y: np.log10(y),
    "o0 o11 3 v1 n1 v0 o12 5 v0 n0 o15 v1 o6 v1 v0 n-1": lambda x, y: min(x, y, 1) + max(x, y, y - x),
    "o0 o35 o21 o22 v0 v1 o34 o29 v0 n1 v0 v1 o35 n0 v0 v1": lambda x, y: x + y,
    "o64 3 n1 n-1 n2 n1 n5 v1": lambda x, y: 2 + 5 * (y - 1),
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_has_its_value(model, expression):
    model.write_text(DEFINED.replace("n0.0", expression.replace(" ", "\n  ")))
    found = ix.NlProblem(model).inequalities(np.array([0.7, 1.9, 0]))[1] - (1.9 - 3)
    assert found == pytest.approx(EXPRESSIONS[expression](0.7, 1.9))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: this is no .nl file"),
        ("given up\n" * 20, "line 1: this is no .nl file"),
        (TEXT[:30], "ends within its header"),
        (TEXT.replace(" 3 2 1 0 0", " 3000000000 2 1 0 0"), "line 2: the header counts more than the file can hold"),
        (TEXT.replace(" 3 2 1 0 0", " 3 2 1 0 0 1"), "line 2: the model has logical constraints"),
        (TEXT.replace(" 1 1\n", " 1 1 1 0 0 0\n", 1), "line 3: the model has complementarity"),
        (TEXT.replace(" 0 0 0 1\n", " 0 1 0 1\n"), "line 6: the model has imported functions"),
        (TEXT.replace(" 1 0 1 0 0", " 3 0 1 0 0"), "line 7: the counts of discrete variables"),
        (TEXT.replace("o16", "o13", 1), "line 21: floor is not supported; state it with integer"),
        (TEXT.replace("o16", "o99", 1), "line 21: the operator o99 is not supported"),
        (TEXT.replace("v1", "v3", 1), "line 14: a variable's index is 3"),
        (TEXT.replace("n2.6", "nnan"), "line 31: nan stands where a finite number"),
        (TEXT.replace("n2.6", "n2,6"), "line 31: '2,6' stands where a number"),
        (TEXT.replace("n2.6", "o43\nn-1"), "log of the constant -1 has no value"),
        (TEXT.replace("x1\n", "S0 1 sosno\n3 1\nx1\n"), "a variable's index is 3"),
        (TEXT.replace("n0.0", "o41\n" * 201 + "v0"), "nested over 200 deep"),
        (doubling(60).replace("n0.0", "v62"), "over 5000 shapes"),
        (wide("o3\nn1\n"), "over 20,000,000 terms"),
        (TEXT.replace("n0.0", "o3\nv0\nn0"), "line 17: a division by the constant 0"),
        (TEXT.replace("n0.0", "o2\nv0"), "line 17: the expression lacks an operand"),
        (TEXT.replace("n0.0", "n0\nv0"), "line 16: more follows a whole expression"),
        (TEXT.replace("v1", "v1.5", 1), "line 14: 1.5 stands where a whole number"),
        (TEXT.replace("J0 2", "J0 3"), "the segment before is too short"),
        (doubling(2).replace("o41\nv2", "o41\nv4"), "v4 is used before it is defined"),
        (TEXT[: TEXT.index("G0")], "ends with 0 of its 3 entries G"),
        (TEXT + "C0\nn1\n", "the segment C0 is given twice"),
        (TEXT.replace("n0.0", "o43\no16\no44\nv0"), "no value at or near the start"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_or_unsupported_file_is_refused_with_its_place(model, content, message):
    model.write_text(content)
    with pytest.raises(ix.InputError, match=rf"small\.nl.*{message}"):
        ix.NlProblem(model)


def test_a_long_sum_is_no_nesting_and_a_start_without_a_value_is_moved(model):
    model.write_text(TEXT.replace("n0.0", "o0\nv0\n" * 20_000 + "o43\nv1").replace("2 0.0\n0 0.0", "3\n0 0.0"))
    problem = ix.NlProblem(model)
    assert problem.inequalities(np.array([1.0, 1, 0]))[1] == 20_000 + 1 - 3
    assert problem.variables.start[1] > 0


def test_bounds_that_leave_no_integer_make_the_model_infeasible(model):
    model.write_text(TEXT.replace("2 0.0\n0 0.0", "0 1.2 1.8\n0 0.0"))
    assert ix.preset().solve(ix.NlProblem(model)).status == "infeasible"


@given(st.sampled_from([TEXT.encode(), files.binary()]), st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, content, data):
    path, at = tmp_path_factory.getbasetemp() / "damaged.nl", data.draw(st.integers(0, len(content) - 1))
    path.write_bytes(content[:at] + data.draw(st.binary(max_size=3)) + content[at + data.draw(st.integers(0, 4)) :])
    with contextlib.suppress(ix.InputError):
        assert len(ix.NlProblem(path).variables) >= 1
    path.write_bytes(content[: min(at, len(content) - 4)])
    with pytest.raises(ix.InputError):
        ix.NlProblem(path)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vmin", "1"], "--vmin is for power flow cases"),
        (["--shunt", "1=2"], "--shunt is for power flow cases"),
        (["--out", "a.m"], "--out is for power flow cases"),
        (["--time-limit", "-1"], "time limit must be"),
        (["--json", "{}"], "never overwritten"),
    ],
)
def test_flags_that_do_not_fit_are_refused(model, capsys, flags, message):
    assert main(["solve", str(model), *(flag.format(model) for flag in flags)]) == 2
    assert message in capsys.readouterr().err and model.read_text() == TEXT


def test_ampl_gives_a_stub_and_options_in_the_environment(model, monkeypatch, capsys):
    monkeypatch.setenv("ipxframe_options", "continuous 1 barrier = 'extrapolated'")
    assert main([str(model.with_suffix("")), "-AMPL"]) == 0
    lines = model.with_suffix(".sol").read_text().splitlines()
    assert lines[3:12] == ["Options", "3", "1", "1", "0", "2", "2", "3", "3"] and lines[-1] == "objno 0 0"
    assert float(lines[-3]) == pytest.approx(2.1, abs=1e-6)
    assert main([str(model), "-AMPL", "speed=3"]) == 0 and "unknown option 'speed'" in capsys.readouterr().err
    assert main(["-="]) == 0 and "time_limit" in capsys.readouterr().out


def test_a_folder_of_models_is_compared_in_profiles(model, capsys):
    folder = model.parent
    (folder / "second.nl").write_bytes(files.binary())
    (folder / "broken.nl").write_text("g3\n")
    outputs = ["--csv", str(folder / "runs.csv"), "--plot", str(folder / "profiles.svg")]
    assert main(["compare", str(folder), "--penalty", "all", "--search", "penalty", "--workers", "1", *outputs]) == 0
    out, err = capsys.readouterr()
    assert "left out" in err and "broken.nl" in err
    assert [line.split()[:3] for line in out.splitlines()[7:9]] == [["sinusoidal", "2", "2"], ["polynomial", "2", "2"]]
    assert "maximise" in (folder / "runs.csv").read_text() and "2 problems" in (folder / "profiles.svg").read_text()
