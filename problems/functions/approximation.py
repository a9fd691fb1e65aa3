"""Hessians that are learnt from the Jacobians at the points that they are asked about."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections import deque

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from ipxframe.core.arrays import Vector
from ipxframe.core.sparse import LowRank, Pattern, Sparse, as_sparse

_MEMORY = 8
# An update is skipped if its denominator is below this share of what it could be.
_SAFE = 1e-8


class QuasiNewton(ABC):
    """Of a weighted sum of functions. It is zero until a curvature has been seen, so a linear function stays exact."""

    def __init__(self) -> None:
        self._last: tuple[Vector, Sparse] | None = None

    def at(self, x: Vector, jacobian: Sparse, weights: Vector, diagonal: Vector | None) -> Sparse:
        """`diagonal` is that of the Hessian, if it has been measured."""
        if np.isfinite(jacobian.values).all():
            if self._last is not None:
                change = jacobian.transposed_times(weights) - self._last[1].transposed_times(weights)
                if change.any():
                    self._learn(x - self._last[0], change)
            self._last = x.copy(), jacobian
        return self._matrix(diagonal)

    @abstractmethod
    def _learn(self, step: Vector, change: Vector) -> None: ...

    @abstractmethod
    def _matrix(self, diagonal: Vector | None) -> Sparse: ...


class FullMemory(QuasiNewton):
    """A dense matrix under one of SciPy's updates."""

    def __init__(self, strategy: HessianUpdateStrategy, size: int) -> None:
        super().__init__()
        self._strategy, self._size, self._is_curved = copy.deepcopy(strategy), size, False
        self._strategy.initialize(size, "hess")

    def _learn(self, step: Vector, change: Vector) -> None:
        self._strategy.update(step, change)
        self._is_curved = True

    def _matrix(self, diagonal: Vector | None) -> Sparse:
        return as_sparse(self._strategy.get_matrix() if self._is_curved else np.zeros((self._size, self._size)))


class LimitedMemory(QuasiNewton):
    """A diagonal and the last few updates: BFGS if `is_definite`, or else SR1 (Nocedal and Wright, 2006, chapter 7)."""

    def __init__(self, size: int, is_definite: bool) -> None:
        super().__init__()
        self._pattern, self._is_definite = Pattern(np.arange(size), np.arange(size), (size, size)), is_definite
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=_MEMORY)

    def _learn(self, step: Vector, change: Vector) -> None:
        self._pairs.append((step, change))

    def _matrix(self, diagonal: Vector | None) -> Sparse:
        base = self._base(diagonal)
        vectors, weights = np.zeros((0, len(base))), np.zeros(0)
        for step, change in self._pairs:
            image = base * step + (weights * (vectors @ step)) @ vectors
            if np.linalg.norm(change - image) <= 1e-4 * np.linalg.norm(change):
                continue
            new = np.array([change, image] if self._is_definite else [change - image])
            lengths = np.linalg.norm(new, axis=1)
            curvatures = new @ step if self._is_definite else np.abs(new @ step)
            if (curvatures > _SAFE * lengths * np.linalg.norm(step)).all():
                signs = np.array([1.0, -1.0])[: len(new)]
                vectors = np.vstack([vectors, new / lengths[:, None]])
                weights = np.append(weights, signs * lengths**2 / (new @ step))
        return Sparse(self._pattern, base, LowRank(vectors, weights) if len(weights) else None)

    def _base(self, diagonal: Vector | None) -> Vector:
        if diagonal is not None and np.isfinite(diagonal).all():
            return np.abs(diagonal) if self._is_definite else diagonal
        scale = 0.0
        for step, change in self._pairs if self._is_definite else ():
            scale = float(change @ change / (step @ change)) if step @ change > 0 else scale
        return np.full(len(self._pattern), scale)
