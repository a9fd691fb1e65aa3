"""The expressions of an .nl file, each as a weighted sum of variables and nonlinear terms."""

from __future__ import annotations

from collections import defaultdict
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Mask, Vector, runs
from ipxframe.problems.nl import operators as op
from ipxframe.problems.nl.trees import Trees

# It counts the terms, with each shared one written out, and the entries of their Hessians.
MOST_SIZE = 20_000_000


class Linear(NamedTuple):
    """Terms that are added to some of the trees."""

    trees: Indices
    variables: Indices
    weights: Vector


class Expressions:
    """Each root, and each operand of a nonlinear node, is a sum with a weight for each *key*.

    The keys are the indices of the variables, then `one` for the constant, and then one for each node as a term. The
    last trees define the variables of the indices in `names`, which are written out in every sum.
    """

    def __init__(self, trees: Trees, linear: Linear, indices: int, names: Indices) -> None:
        self.trees, self.one, self._size = trees, indices, 0.0
        defining = np.arange(len(trees.roots) - len(names), len(trees.roots))
        is_bare = np.bincount(linear.trees, minlength=len(trees.roots))[defining] == 0
        with np.errstate(all="ignore"):
            trees.fold(dict(zip(trees.roots[defining[is_bare]].tolist(), names[is_bare].tolist(), strict=True)))
            self._name_powers()
            self._sums = self._gathered(linear)
        if len(names):
            self._write_out(names, trees.roots[defining])
        self._name_squares()

    def spend(self, size: float, node: int) -> None:
        self._size += size
        if self._size > MOST_SIZE:
            cause = f"the model and its Hessian have over {MOST_SIZE:,} terms, which is the limit"
            raise self.trees.lines.error(self.trees.at[node], cause)

    def entries(self, nodes: Indices) -> tuple[Indices, Indices, Vector]:
        """Of each term of these sums: which of them it is in, its key, and its weight."""
        begins, ends = self._sums.indptr[nodes].astype(np.intp), self._sums.indptr[nodes + 1]
        self.spend((ends - begins).sum(), nodes[0] if len(nodes) else 0)
        at, rows = runs(begins, ends - begins)
        return rows, self._sums.indices[at].astype(np.intp), self._sums.data[at]

    def _with(self, code: int) -> Indices:
        return np.flatnonzero(self.trees.codes == code)

    def _constants(self, nodes: Indices, which: int) -> Vector:
        """The value of that operand, or NaN if it has none."""
        operands = self.trees.operand(nodes, which)
        return np.where(self.trees.codes[operands] == op.NUMBER, self.trees.values[operands], np.nan)

    def _name_powers(self) -> None:
        trees, powers = self.trees, np.concatenate([*map(self._with, op.POWERS)])
        exponents = self._constants(powers, 1)
        trees.codes[powers[self._constants(powers, 0) > 0]] = op.EXPONENTIAL
        trees.codes[powers[~np.isnan(exponents)]] = op.FIXED_POWER
        for exponent, code in ((0, op.NUMBER), (1, op.TIMES), (2, op.SQUARED), (-1, op.RECIPROCAL)):
            trees.codes[powers[exponents == exponent]] = code
        trees.values[powers[exponents == 0]] = 1.0

    def _factors(self) -> tuple[Mask, Vector]:
        """Which nodes are linear in their operands, and the factor that each operand gets there."""
        trees, factors = self.trees, np.ones(len(self.trees.codes))
        is_linear = np.isin(trees.codes, (op.PLUS, op.SUM, op.MINUS, op.NEGATED))
        factors[trees.operand(self._with(op.MINUS), 1)] = factors[trees.operand(self._with(op.NEGATED), 0)] = -1.0
        for code, which in ((op.TIMES, 0), (op.TIMES, 1), (op.DIVIDED, 1), (op.IF, 0)):
            values = self._constants(nodes := self._with(code), which)
            nodes, values = nodes[~np.isnan(values)], values[~np.isnan(values)]
            is_linear[nodes], factors[trees.operand(nodes, which)] = True, 0.0
            if code == op.IF:
                factors[trees.operand(nodes, 1)], factors[trees.operand(nodes, 2)] = values != 0, values == 0
            else:
                factors[trees.operand(nodes, 1 - which)] = values if code == op.TIMES else 1 / values
        is_endless = np.isinf(factors)
        trees.lines.refuse(is_endless, trees.at, lambda _: "a division by the constant 0 has no value")
        return is_linear, factors

    def _gathered(self, linear: Linear) -> Any:
        trees, (is_linear, weights) = self.trees, self._factors()
        nodes = np.arange(len(weights))
        owners = np.where(is_linear[trees.parents], trees.parents, nodes)
        # Each round doubles how far up its sum a node has looked.
        while ((further := owners[owners]) != owners).any():
            weights, owners = weights * weights[owners], further
        is_number = trees.codes == op.NUMBER
        weights = np.where(is_number, weights * trees.values, weights)
        kept, given = np.flatnonzero(~is_linear & (weights != 0)), linear.weights != 0
        keys = np.where(trees.codes[kept] == op.VARIABLE, trees.values[kept], self.one + ~is_number[kept] * (1 + kept))
        rows, keys = np.append(owners[kept], trees.roots[linear.trees[given]]), np.append(keys, linear.variables[given])
        weights, shape = np.append(weights[kept], linear.weights[given]), (len(nodes), self.one + 1 + len(nodes))
        sums = scipy.sparse.csr_array((weights, (rows, keys.astype(np.intp))), shape)
        sums.eliminate_zeros()
        return sums

    def _write_out(self, names: Indices, roots: Indices) -> None:
        """A definition uses only earlier ones."""
        sums, written = self._sums, dict[int, dict[int, float]]()
        for name, root in zip(names.tolist(), roots.tolist(), strict=True):
            total, own = defaultdict[int, float](float), slice(sums.indptr[root], sums.indptr[root + 1])
            for key, weight in zip(sums.indices[own].tolist(), sums.data[own].tolist(), strict=True):
                self.spend(len(terms := written.get(key, {key: 1.0})), root)
                for inner, factor in terms.items():
                    total[inner] += weight * factor
            written[name] = total
        others, lengths = np.delete(np.arange(sums.shape[1]), names), [*map(len, written.values())]
        rows = np.append(others, names.repeat(lengths))
        keys = np.append(others, np.fromiter(chain.from_iterable(written.values()), np.intp))
        weights = np.append(np.ones(len(others)), [*chain.from_iterable(map(dict.values, written.values()))])
        meanings = scipy.sparse.csr_array((weights, (rows, keys)), (sums.shape[1],) * 2)
        self.spend(np.diff(meanings.indptr)[sums.indices].sum() - sums.nnz, roots[-1])
        self._sums = (sums @ meanings).sorted_indices()

    def _name_squares(self) -> None:
        """A sum times itself."""
        trees, lengths, products = self.trees, np.diff(self._sums.indptr), self._with(op.TIMES)
        products = products[lengths[trees.operand(products, 0)] == lengths[trees.operand(products, 1)]]
        (rows, keys, weights), (_, others, factors) = (self.entries(trees.operand(products, k)) for k in (0, 1))
        trees.codes[np.delete(products, rows[(keys != others) | (weights != factors)])] = op.SQUARED
