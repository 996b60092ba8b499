"""Compiled loops that run a recorded step, and its adjoint, on a block of rings.

A rollout is thousands of operations on small tensors, which cost Torch far more to dispatch than to do.
These loops interpret the same record. Each node has a row in `v` for its values and in `g` for their
gradients. A row holds a block of rings interleaved, so a shift by one cell is a rotation of the row.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numba
import numpy as np

OPERATIONS = (
    "add", "sub", "mul", "div", "neg", "abs", "min", "max", "where", "lt", "le", "eq", "and", "or", "not",
    "sqrt", "log", "exp", "pow", "guard", "shift", "mlp",
)  # fmt: skip
(
    ADD, SUB, MUL, DIV, NEG, ABS, MIN, MAX, WHERE, LT, LE, EQ, AND, OR, NOT,
    SQRT, LOG, EXP, POW, GUARD, SHIFT, MLP,
) = range(len(OPERATIONS))  # fmt: skip
ZERO, ONE = np.float32(0), np.float32(1)
Array = np.ndarray
Network = tuple[Array, Array, Array, Array, bool]
"""The rows of its inputs and outputs, its layer sizes, its matrices end to end, and whether it is ELU."""


def _compiled(function: Any) -> Any:
    kernel = numba.njit(error_model="numpy", nogil=True, fastmath={"contract"})(function)
    with contextlib.suppress(RuntimeError):  # raised when no folder can hold the cache
        kernel.enable_caching()
    return kernel


@_compiled
def _network(v: Array, network: Network, h: Array) -> None:
    """Apply the network. `h` keeps each layer's values, followed by a row of ones for the bias."""
    inputs, outputs, sizes, weights, elu = network
    for j in range(len(inputs)):
        for i in range(v.shape[1]):
            h[j, i] = v[inputs[j], i]
    row = at = 0
    for layer in range(len(sizes) - 1):
        before, after = sizes[layer] + 1, sizes[layer + 1]
        out = h[row + before : row + before + after]
        np.dot(weights[at : at + after * before].reshape(after, before), h[row : row + before], out)
        row, at, x = row + before, at + after * before, out.ravel()
        if layer < len(sizes) - 2 and elu:
            for i in range(x.size):
                x[i] = x[i] if x[i] > 0 else np.exp(x[i]) - ONE
        elif layer < len(sizes) - 2:
            for i in range(x.size):
                x[i] = ZERO if x[i] < 0 else x[i]
    for j in range(len(outputs)):
        for i in range(v.shape[1]):
            v[outputs[j], i] = h[row + j, i]


@_compiled
def _network_adjoint(g: Array, network: Network, h: Array, dh: Array, total: Array) -> None:
    """Pass gradients back through the network, and add those of its weights to `total`."""
    inputs, outputs, sizes, weights, elu = network
    row, at = len(h) - sizes[-1], len(weights)
    for j in range(len(outputs)):
        for i in range(g.shape[1]):
            dh[row + j, i] = g[outputs[j], i]
    for layer in range(len(sizes) - 2, -1, -1):
        before, after = sizes[layer] + 1, sizes[layer + 1]
        out = dh[row : row + after]
        row, at = row - before, at - after * before
        change = np.dot(out, h[row : row + before].T).ravel()
        for i in range(change.size):
            total[at + i] += change[i]
        np.dot(weights[at : at + after * before].reshape(after, before).T, out, dh[row : row + before])
        x, dx = h[row : row + before].ravel(), dh[row : row + before].ravel()
        for i in range(x.size if layer else 0):
            dx[i] *= ONE if x[i] > 0 else x[i] + ONE if elu else ZERO
    for j in range(len(inputs)):
        for i in range(g.shape[1]):
            g[inputs[j], i] += dh[j, i]


@_compiled
def run(program: Array, v: Array, network: Network, h: Array) -> None:
    """Each line of `program` is an operation, its row, and its arguments' rows. Truth values are 0 and 1."""
    n = np.uintp(v.shape[1])
    for line in range(len(program)):
        op, k, a, b, c = program[line]
        if op == ADD:
            for i in range(n):
                v[k, i] = v[a, i] + v[b, i]
        elif op == SUB:
            for i in range(n):
                v[k, i] = v[a, i] - v[b, i]
        elif op in (MUL, AND):
            for i in range(n):
                v[k, i] = v[a, i] * v[b, i]
        elif op == SHIFT:
            for i in range(n - b):
                v[k, i] = v[a, i + b]
            for i in range(b):
                v[k, n - b + i] = v[a, i]
        elif op == MIN:
            for i in range(n):
                v[k, i] = v[b, i] if v[b, i] < v[a, i] else v[a, i]
        elif op in (MAX, OR):
            for i in range(n):
                v[k, i] = v[b, i] if v[b, i] > v[a, i] else v[a, i]
        elif op == WHERE:
            for i in range(n):
                x, y = v[b, i], v[c, i]
                v[k, i] = x if v[a, i] != 0 else y
        elif op == DIV:
            for i in range(n):
                v[k, i] = v[a, i] / v[b, i]
        elif op in (NEG, ABS, GUARD, NOT):
            for i in range(n):
                x = v[a, i]
                v[k, i] = -x if op == NEG else abs(x) if op == ABS else x if op == GUARD else ONE - x
        elif op in (LT, LE, EQ):
            for i in range(n):
                x, y = v[a, i], v[b, i]
                v[k, i] = ONE if ((x < y) & (op != EQ)) | ((x == y) & (op != LT)) else ZERO
        elif op == MLP:
            _network(v, network, h)
        else:
            for i in range(n):
                x = v[a, i]
                if op == POW:
                    v[k, i] = x ** v[b, i]
                else:
                    v[k, i] = np.log(x) if op == LOG else np.exp(x) if op == EXP else np.sqrt(x)


@_compiled
def run_adjoint(
    program: Array, v: Array, g: Array, network: Network, h: Array, dh: Array, total: Array
) -> None:
    """Pass the gradients in `g` back through `program`. A tie in min or max goes to the first argument."""
    n = np.uintp(v.shape[1])
    for line in range(len(program) - 1, -1, -1):
        op, k, a, b, c = program[line]
        if op in (ADD, SUB):
            sign = ONE if op == ADD else -ONE
            for i in range(n):
                g[a, i] += g[k, i]
            for i in range(n):
                g[b, i] += sign * g[k, i]
        elif op == MUL:
            for i in range(n):
                g[a, i] += g[k, i] * v[b, i]
            for i in range(n):
                g[b, i] += g[k, i] * v[a, i]
        elif op == SHIFT:
            for i in range(n - b):
                g[a, i + b] += g[k, i]
            for i in range(b):
                g[a, i] += g[k, n - b + i]
        elif op in (MIN, MAX):
            for i in range(n):
                x = g[k, i]
                first = x if v[k, i] == v[a, i] else ZERO
                g[a, i] += first
                g[b, i] += x - first
        elif op == WHERE:
            for i in range(n):
                g[b, i] += g[k, i] * v[a, i]
            for i in range(n):
                g[c, i] += g[k, i] * (ONE - v[a, i])
        elif op == DIV:
            for i in range(n):
                x = g[k, i] / v[b, i]
                g[a, i] += x
                g[b, i] -= x * v[k, i]
        elif op in (NEG, ABS):
            for i in range(n):
                x = v[a, i]
                g[a, i] += g[k, i] * (-ONE if (op == NEG) | (x < 0) else ONE if x > 0 else ZERO)
        elif op == LOG:
            for i in range(n):
                g[a, i] += g[k, i] / v[a, i]
        elif op == EXP:
            for i in range(n):
                g[a, i] += g[k, i] * v[k, i]
        elif op == SQRT:
            for i in range(n):
                g[a, i] += g[k, i] / (v[k, i] + v[k, i])
        elif op == POW:
            for i in range(n):
                g[a, i] += g[k, i] * v[b, i] * v[a, i] ** (v[b, i] - ONE)
                g[b, i] += g[k, i] * v[k, i] * np.log(v[a, i])
        elif op == GUARD:
            for i in range(n):
                g[a, i] += g[k, i] if np.isfinite(g[k, i]) else ZERO
        elif op == MLP:
            _network_adjoint(g, network, h, dh, total)


@_compiled
def sweep(
    program: Array,
    rows: Array,
    fixed: Array,
    table: Array,
    network: Network,
    u: Array,
    du: Array,
    total: Array,
) -> None:
    """Fill in the later levels of `u`, over (block, level, cell and ring), or with `du` run the adjoint.

    `rows` are those of the state, newest first, and then that of the result. The rows `fixed` hold the
    entries of `table`, over (row, block, ring). The adjoint works each step out again, to stay in cache.
    """
    depth, n, sizes = len(rows) - 1, u.shape[2], network[2]
    v = np.zeros((rows.max() + 1, n), np.float32)
    h = np.ones((sizes.sum() + len(sizes) - 1, n), np.float32)
    g, dh = np.zeros_like(v), np.zeros_like(h)
    for block in range(len(u)):
        for j in range(len(fixed)):
            for ring in range(table.shape[2]):
                v[fixed[j], ring :: table.shape[2]] = table[j, block, ring]
        for count in range(depth, u.shape[1]):
            level = u.shape[1] - 1 + depth - count if du.size else count
            for j in range(depth):
                for i in range(n):
                    v[rows[j], i] = u[block, level - 1 - j, i]
            run(program, v, network, h)
            if not du.size:
                for i in range(n):
                    u[block, level, i] = v[rows[depth], i]
                continue
            g.fill(0)
            for i in range(n):
                g[rows[depth], i] = du[block, level, i]
            run_adjoint(program, v, g, network, h, dh, total)
            for j in range(depth):
                for i in range(n):
                    du[block, level - 1 - j, i] += g[rows[j], i]
