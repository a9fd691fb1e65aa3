"""Where to draw each bus: at the file's coordinates, or else so that distances follow the paths through the network."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, dijkstra

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.sparse import sum_by

Points = NDArray[np.complex128]

# Coordinates serve if this share of the buses has them.
_ENOUGH = 0.5
# Each bus keeps its distance from so many pivots, for so many rounds. More of either untangles more, and takes longer.
_PIVOTS, _ROUNDS = 60, 60
# With more buses than this, a layout is spread over the whole picture: paths lose their lengths, but no bus is hidden.
_CROWDED = 200
# A line at a higher voltage is drawn longer, as it is on the land, by up to this factor.
_LONGEST = 8.0
# The width of a spread layout over its height.
_ASPECT = 1.25


def positions(ends: Indices, kv: Vector, coordinates: Vector) -> tuple[Vector, bool]:
    """A row for each bus, and whether they come from `coordinates`, which are NaN where the file has none.

    `ends` has the rows of the from buses and those of the to buses.
    """
    count, is_known = len(coordinates), np.isfinite(coordinates).all(axis=1)
    ends = np.unique(np.sort(ends, axis=0), axis=1)
    usual = max(float(np.median(kv)), 1e-9)
    lengths = np.where((kv[ends[0]] == kv[ends[1]]) & (count > _CROWDED), (kv[ends[0]] / usual) ** 2, 1.0)
    graph = scipy.sparse.csr_matrix((lengths.clip(1.0, _LONGEST), tuple(ends)), (count, count))
    graph = graph + graph.T
    if is_known.mean() < _ENOUGH or not np.ptp(coordinates[is_known], axis=0).any():
        points = _laid_out(_joined(graph))
        return np.column_stack([points.real, points.imag]), False
    # A bus that has none, such as a star point, goes to the nearest that has.
    nearest = dijkstra(graph, indices=np.flatnonzero(is_known), return_predecessors=True, min_only=True)[2]
    places = np.where(nearest[:, None] >= 0, coordinates[nearest.clip(min=0)], coordinates[is_known].min(axis=0))
    if (np.abs(places) <= (180, 90)).all():
        places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))
    return places, True


def _joined(graph: Any) -> Any:
    """With a link from each further island to the edge of the largest, so that every distance is finite."""
    island = connected_components(graph, directed=False)[1]
    first = np.unique(island, return_index=True)[1]
    distances = dijkstra(graph, indices=first[np.bincount(island).argmax()])
    edge = np.where(np.isfinite(distances), distances, -1).argmax()
    others = first[island[first] != island[edge]]
    links = scipy.sparse.csr_matrix((np.ones(len(others)), (others, np.full(len(others), edge))), graph.shape)
    return graph + links + links.T


def _laid_out(graph: Any) -> Points:
    """Classical scaling of the distances to some pivots, and then stress majorisation on those and on the branches."""
    count = graph.shape[0]
    pivots, rows = [0], [dijkstra(graph, indices=[0])[0]]
    while len(pivots) < min(_PIVOTS, count):
        pivots.append(int(np.min(rows, axis=0).argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1:])[0])
    distances, links = np.array(rows).T, graph.tocoo()
    squared = distances**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    axes = np.linalg.eigh(centred.T @ centred)[1][:, [-1, -min(2, len(pivots))]]
    places = centred @ (axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]]))
    # Twins start at one place, and need a reason to part.
    noise = np.random.default_rng(0).normal(0, 0.1, (count, 2))
    points: Points = (places * distances.max() / max(np.ptp(places), 1e-9) + noise) @ [1, 1j]

    def summed(of_links: Any) -> Any:
        return sum_by(links.row, of_links.real, count) + 1j * sum_by(links.row, of_links.imag, count)

    weights, stiffness = np.where(distances > 0, 1 / np.maximum(squared, 1), 0.0), links.data**-2.0
    total = np.maximum(summed(stiffness).real, 1e-9)
    for _ in range(_ROUNDS):
        near = summed(stiffness * _pull(points[links.row] - points[links.col], links.data))
        far = (weights * _pull(points[:, None] - points[pivots], distances)).sum(axis=1)
        points = points + 0.9 * (near + far) / (total + weights.sum(axis=1))
    if count <= _CROWDED:
        return points
    points = (points - points.mean()) / np.abs(points - points.mean()).max()
    for turn in range(_ROUNDS):
        points += 0.8 * (1 - turn / _ROUNDS) * summed(stiffness * (points[links.col] - points[links.row])) / total
        points = _spread(points, turn)
    return np.asarray(_ASPECT * points.real + 1j * points.imag)


def _pull(offsets: Points, lengths: Vector) -> Points:
    """The move that would give each offset its length."""
    return offsets * (lengths / np.maximum(np.abs(offsets), 1e-9) - 1)


def _spread(points: Points, turn: int) -> Points:
    """Towards an even filling of the unit disc: along each of some directions, to where its rank lies in that."""
    edge = np.linspace(-1, 1, 201)
    share_below = 0.5 + (edge * np.sqrt(1 - edge**2) + np.arcsin(edge)) / np.pi
    due = np.interp((np.arange(len(points)) + 0.5) / len(points), share_below, edge)
    for direction in np.exp(1j * np.pi * (3 - np.sqrt(5)) * (8 * turn + np.arange(8))):
        along = (points / direction).real
        order = np.argsort(along)
        points[order] += (due - along[order]) * direction
    return points
