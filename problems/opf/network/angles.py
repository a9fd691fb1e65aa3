"""Starting angles that allow for transformers with a large phase shift, such as the 150° of a Dyn5."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.network.tables import Network
from ipxframe.problems.opf.network.topology import Topology

# Newton's method copes with a smaller shift from equal angles.
_LARGE_SHIFT_DEG = 25.0


def start_angles(network: Network, topology: Topology) -> Vector:
    """The file's angles, unless they take no account of the large shifts, or put more than 90° across a branch."""
    angles, shift = np.radians(network.buses.va_deg[topology.buses]), _large_shifts(network, topology)
    across = angles[topology.from_bus] - angles[topology.to_bus]
    ignored = np.cos(across - shift) < np.cos(across)
    is_sound = 2 * ignored.sum() <= np.count_nonzero(shift) and (np.cos(across - shift) > 0).all()
    return angles if is_sound else flat_angles(network, topology)


def flat_angles(network: Network, topology: Topology) -> Vector:
    """Each island at the angle of its reference, turned by the large shifts as in an unloaded DC power flow."""
    stated, is_reference = np.radians(network.buses.va_deg[topology.buses]), topology.is_reference
    of_island = np.zeros(topology.island.max() + 1)
    of_island[topology.island[is_reference]] = stated[is_reference]
    angles, shift = np.where(is_reference, stated, of_island[topology.island]), _large_shifts(network, topology)
    if shift.any() and not is_reference.all():
        each_bus = scipy.sparse.eye_array(len(angles), format="csr")
        incidence = (each_bus[topology.from_bus] - each_bus[topology.to_bus])[:, np.flatnonzero(~is_reference)]
        impedance = np.hypot(network.branches.r_pu, network.branches.x_pu)[topology.branches]
        weighted = incidence.T @ scipy.sparse.diags_array(1 / impedance)
        angles[~is_reference] += spsolve((weighted @ incidence).tocsc(), weighted @ shift)
    return angles


def _large_shifts(network: Network, topology: Topology) -> Vector:
    shift = network.branches.shift_deg[topology.branches]
    return np.radians(np.where(np.abs(shift) >= _LARGE_SHIFT_DEG, shift, 0.0))
