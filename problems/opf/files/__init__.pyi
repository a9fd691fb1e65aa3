from .controls_table import (
    controls_csv as controls_csv,
    read_controls as read_controls,
    write_controls as write_controls,
)
from .iidm.applying import apply_to_pypowsybl as apply_to_pypowsybl
from .matpower.reader import matpower_matrix as matpower_matrix
from .pandapower.applying import apply_to_pandapower as apply_to_pandapower
from .reading import BUNDLED_CASES as BUNDLED_CASES, read_case as read_case
from .writing import Settings as Settings, check_case_output as check_case_output, write_case as write_case
