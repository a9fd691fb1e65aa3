from pathlib import Path

import attrs
import numpy as np
from pypower.api import ppoption, runpf

from ipxframe.problems.opf.files import Settings, read_case

SAMPLES = Path(__file__).parent / "samples"


def sample_text(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def edited_file(folder, name, *replacements):
    """A copy of a sample with each (old, new) replaced once."""
    text = sample_text(name)
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def read_edited(folder, name, *replacements):
    return read_case(edited_file(folder, name, *replacements))


def assert_same_numbers(first, second):
    assert first.base_mva == second.base_mva
    for table in ("buses", "generators", "branches"):
        for name, column in attrs.asdict(getattr(first, table), recurse=False).items():
            if name != "name":
                np.testing.assert_allclose(column, getattr(getattr(second, table), name), atol=1e-11, err_msg=name)


def present_settings(network, **changes):
    buses, generators = network.buses, network.generators
    present = Settings(
        ratio=network.branches.ratio,
        b_shunt_mvar=buses.b_shunt_mvar,
        vm_pu=buses.vm_pu,
        va_deg=buses.va_deg,
        p_mw=generators.p_mw,
        q_mvar=generators.q_mvar,
    )
    return attrs.evolve(present, **changes)


def pypower_flow(path):
    """The branch losses in MW and the voltages of a .m file, by other people's reader and equations."""
    from matpowercaseframes import CaseFrames

    frames = CaseFrames(str(path))
    case = {name: getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch")}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, max(0, 21 - case["gen"].shape[1]))))
    case["gen"][:, 3:5] = case["gen"][:, 3:5].clip(-1e9, 1e9)
    case["bus"][:, 7] = 1
    result, converged = runpf(case | {"baseMVA": float(frames.baseMVA), "version": "2"}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return result["branch"][:, [13, 15]].sum(), dict(zip(result["bus"][:, 0], result["bus"][:, 7], strict=True))
