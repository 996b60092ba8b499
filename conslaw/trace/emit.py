"""LLVM instructions for the operations of a graph, on single values or on SIMD vectors."""

from __future__ import annotations

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from .expr import Captured
from .graph import Graph
from .operations import OPERATIONS

Value = Any
"""An llvmlite value."""

I32, I64 = ir.IntType(32), ir.IntType(64)

_ATANH = tuple(2 / (2 * k + 1) for k in range(12))
_EXP = tuple(1 / math.factorial(k) for k in range(15))
_SINE = tuple((-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(13))  # of (sin r - r) / r^3, in r^2
_PI = {  # in parts, of which the first have few digits, so that their multiples are exact
    64: (3.1415926218032837, 3.178650942459171e-08, 1.2246467991473532e-16),
    32: (3.140625, 9.67502593994140625e-4, 1.509957990978376432e-7),
}
_TANH = (1.0, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925, 21844 / 6081075, -929569 / 638512875)


@functools.cache
def _economised(series: tuple[float, ...], low: float, high: float, terms: int) -> list[float]:
    """Shorten a Taylor series to `terms`, spreading the error evenly over [low, high] (Lanczos's method)."""
    coefficients = np.array(series)
    while coefficients.size > terms:
        ripple = np.polynomial.Chebyshev.basis(coefficients.size - 1, [low, high])
        powers = ripple.convert(kind=np.polynomial.Polynomial).coef
        coefficients = (coefficients - powers * (coefficients[-1] / powers[-1]))[:-1]
    return coefficients.tolist()


def fused_products(graph: Graph) -> set[int]:
    """The products that only feed sums, and so become part of fused multiply-adds.

    The choice is made here and not by LLVM, so that every cell gets the same rounding.
    """
    uses, sums = Counter(graph.outputs), Counter[int]()
    for node in graph.nodes:
        uses.update(node.args)
        if node.op in ("add", "sub") and len(set(node.args)) == 2:
            sums.update(k for k in node.args if graph.nodes[k].varies == node.varies)
    return {k for k, node in enumerate(graph.nodes) if node.op == "mul" and uses[k] == sums[k]}


def declared(module: ir.Module, name: str, result: ir.Type, args: Sequence[Value]) -> ir.Function:
    """The function `name`. If the module lacks it, it is declared to take these arguments."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return module.globals.get(name) or ir.Function(module, kind, name)


def on_stack(builder: ir.IRBuilder, kind: ir.Type, count: int = 1) -> Value:
    """A pointer to room for `count` values, which is made once in each call, even from within a loop."""
    with builder.goto_entry_block():
        return builder.alloca(kind, I64(count))


@contextlib.contextmanager
def counting(builder: ir.IRBuilder, count: int) -> Iterator[Value]:
    """Emit the block's instructions as a loop, whose index it yields. That runs from 0 to below `count`."""
    before, (head, body, after) = builder.block, map(builder.append_basic_block, ("count", "turn", "counted"))
    builder.branch(head)
    builder.position_at_end(head)
    index = builder.phi(I64)
    index.add_incoming(I64(0), before)
    builder.cbranch(builder.icmp_signed("<", index, I64(count)), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, I64(1)), builder.block)
    builder.branch(head)
    builder.position_at_end(after)


def _is_positive(graph: Graph, k: int) -> bool:
    """Whether node `k` is held above a positive number."""
    node = graph.nodes[k]
    return node.op == "max" and graph.nodes[node.args[1]].op == "const" and graph.nodes[node.args[1]].data > 0


class Emitter:
    """Emits arithmetic on `width` lanes of `bits`-bit floats; a width of None means plain scalars."""

    table_space = 0
    """LLVM's address space for tables."""

    def __init__(self, builder: ir.IRBuilder, bits: int, width: int | None) -> None:
        self.builder, self.bits, self.width = builder, bits, width
        self.element = ir.DoubleType() if bits == 64 else ir.FloatType()
        self.type, self.whole = self.lanes(self.element), self.lanes(ir.IntType(bits))

    def lanes(self, element: ir.Type) -> ir.Type:
        return element if self.width is None else ir.VectorType(element, self.width)

    def constant(self, number: float, kind: ir.Type | None = None) -> Value:
        if self.bits == 32 and kind is None and abs(number) > 3.4e38:
            number = math.copysign(math.inf, number)
        kind = kind or self.type
        if self.width is None:
            return ir.Constant(kind, number)
        return ir.Constant(kind, [ir.Constant(kind.element, number)] * self.width)  # one object, printed once

    def splat(self, scalar: Value) -> Value:
        """The same scalar in every lane."""
        if self.width is None or scalar.type.is_pointer:
            return scalar
        empty = ir.Constant(self.lanes(scalar.type), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, I32(0))
        return self.builder.shuffle_vector(first, empty, self.constant(0, self.lanes(I32)))

    def call(self, name: str, *args: Value) -> Value:
        """Call the function `name`, whose result has the type of its arguments."""
        return self.builder.call(declared(self.builder.module, name, args[0].type, args), args)

    def intrinsic(self, name: str, *args: Value) -> Value:
        return self.call(f"llvm.{name}.{'' if self.width is None else f'v{self.width}'}f{self.bits}", *args)

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        return self.intrinsic("fmuladd", a, b, c)

    def node(self, graph: Graph, k: int, fused: set[int], value: Callable[[int], Value]) -> Value:
        """Emit the pointwise node `k`; `value` gives the value of an earlier node."""
        node, b = graph.nodes[k], self.builder
        if node.op == "const":
            return self.constant(node.data)
        if node.op == "captured":
            return self.table(node.data) if node.data.array.ndim else self.constant(float(node.data.array))
        if node.op == "log" and _is_positive(graph, node.args[0]):
            return self._log(value(node.args[0]))
        if node.op in ("add", "sub") and fused.intersection(node.args):
            at = 1 if node.args[1] in fused else 0
            (x, y), z = map(value, graph.nodes[node.args[at]].args), value(node.args[1 - at])
            if node.op == "sub":
                x, z = (b.fneg(x), z) if at else (x, b.fneg(z))
            return self.fma(x, y, z)
        emit = OPERATIONS[node.op].emit
        if emit is None:
            raise TypeError(f"a formula with the operation {node.op!r} cannot be compiled here")
        return emit(self, *map(value, node.args), *[node.data] * (node.op == "take"))

    def repeat(
        self,
        start: Value,
        stop: Value,
        stride: int,
        first: Sequence[Value],
        body: Callable[..., Sequence[Value]],
    ) -> Sequence[Value]:
        """Emit `values = body(i, *values)` for each i from `start` to below `stop`, and at least once."""
        b = self.builder
        before, head, after = b.block, b.append_basic_block("loop"), b.append_basic_block("done")
        b.branch(head)
        b.position_at_end(head)
        i, *values = phis = [b.phi(value.type) for value in (start, *first)]
        results, following = body(i, *values), b.add(i, I64(stride))
        for phi, early, later in zip(phis, [start, *first], [following, *results], strict=True):
            phi.add_incoming(early, before)
            phi.add_incoming(later, b.block)
        b.cbranch(b.icmp_signed("<", following, stop), head, after)
        b.position_at_end(after)
        return results

    def choose(self, symbol: str, a: Value, b: Value) -> Value:
        """`b` where it compares to `a` by `symbol`, else `a`: one instruction, for "<" and ">"."""
        return self.builder.select(self.builder.fcmp_ordered(symbol, b, a), b, a)

    def _where(self, a: Value, symbol: str, number: float, then: Value, otherwise: Value) -> Value:
        return self.builder.select(
            self.builder.fcmp_ordered(symbol, a, self.constant(number)), then, otherwise
        )

    def library(self, name: str, x: Value) -> Value:
        """Call the C library's function `name` on each lane."""
        name += "f" * (self.bits == 32)
        if self.width is None:
            return self.call(name, x)
        for lane in map(I32, range(self.width)):
            x = self.builder.insert_element(x, self.call(name, self.builder.extract_element(x, lane)), lane)
        return x

    def table(self, captured: Captured) -> Value:
        """A pointer to a read-only copy of an array."""
        module, name = self.builder.module, f"conslaw_table{self.bits}_{hash(captured) % 2**64:x}"
        if name not in module.globals:
            kind = ir.ArrayType(self.element, captured.array.size)
            table = ir.GlobalVariable(module, kind, name, addrspace=self.table_space)
            table.initializer = kind(captured.array.astype(f"f{self.bits // 8}").ravel().tolist())
            table.linkage, table.global_constant = "internal", True
        return self.builder.gep(module.globals[name], [I64(0), I64(0)])

    def entry(self, index: Value, size: int) -> Value:
        """A real `index` as a whole number within a table of `size` entries. NaN gives 0."""
        within = self.choose("<", self.choose(">", self.constant(0.0), index), self.constant(size - 1.0))
        return self.builder.fptosi(within, self.lanes(I32))

    def take(self, table: Value, index: Value, size: int) -> Value:
        """The entries of `table` at `index`. All lanes' loads stand once, in a function of their own."""
        b, entries = self.builder, self.entry(index, size)
        if self.width is None:
            return b.load(b.gep(table, [entries]))
        name = f"take_v{self.width}f{self.bits}"
        if name not in b.module.globals:
            function = ir.Function(b.module, ir.FunctionType(self.type, [table.type, entries.type]), name)
            function.linkage, own = "internal", ir.IRBuilder(function.append_basic_block())
            result = ir.Constant(self.type, ir.Undefined)
            for lane in map(I32, range(self.width)):
                address = own.gep(function.args[0], [own.extract_element(function.args[1], lane)])
                result = own.insert_element(result, own.load(address), lane)
            own.ret(result)
        return b.call(b.module.globals[name], [table, entries])

    def _polynomial(self, x: Value, coefficients: Sequence[float]) -> Value:
        """Estrin's scheme, whose chains are short; `coefficients` start from the constant."""
        terms = [self.constant(c) for c in coefficients]
        while len(terms) > 1:
            pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
            terms = [self.fma(pair[1], x, pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
            x = self.builder.fmul(x, x)
        return terms[0]

    # The C library's log and exp work on one value at a time, so we supply our own, good to a few ulps.

    def log(self, x: Value) -> Value:
        """The logarithm of any number: -inf at zero, and NaN below it."""
        outside = self._where(x, "==", 0.0, self.constant(-math.inf), self.constant(math.nan))
        return self._where(x, ">", 0.0, self._where(x, "<", math.inf, self._log(x), x), outside)

    def power(self, a: Value, b: Value) -> Value:
        """`a` to the power `b`. A negative `a` needs a whole `b`."""
        builder, half = self.builder, self.builder.fmul(b, self.constant(0.5))
        size = self.exp(builder.fmul(b, self.log(self.intrinsic("fabs", a))))
        whole, even = (builder.fcmp_ordered("==", self.intrinsic("floor", x), x) for x in (b, half))
        signed = builder.select(
            whole, builder.select(even, size, builder.fneg(size)), self.constant(math.nan)
        )
        return self._where(b, "==", 0.0, self.constant(1.0), self._where(a, "<", 0.0, signed, size))

    def sine(self, x: Value, turn: float) -> Value:
        """sin(x + `turn` pi), for a `turn` of 0 or 1/2. With x = (k - turn) pi + r, it is (-1)^k sin r.

        The error is an ulp or two of the result, or a small share of one of `x`.
        """
        b, digits = self.builder, 52 if self.bits == 64 else 23
        magic = self.constant(1.5 * 2.0**digits)
        rounded = b.fadd(self.fma(x, self.constant(1 / math.pi), self.constant(turn)), magic)
        k, r = b.fsub(b.fsub(rounded, magic), self.constant(turn)), x
        for part in _PI[self.bits]:
            r = self.fma(k, self.constant(-part), r)
        r = self.choose("<", self.choose(">", r, self.constant(-1.6)), self.constant(1.6))  # for a huge x
        square = b.fmul(r, r)
        tail = self._polynomial(square, _economised(_SINE, 0.0, 2.56, 8 if self.bits == 64 else 5))
        sign = b.shl(b.bitcast(rounded, self.whole), self.constant(self.bits - 1, self.whole))
        return b.bitcast(b.xor(b.bitcast(self.fma(b.fmul(r, square), tail, r), self.whole), sign), self.type)

    def tanh(self, x: Value) -> Value:
        """(1 - e) / (1 + e) with e = exp(-2 |x|); and a series near zero, where that cancels."""
        b, size, one = self.builder, self.intrinsic("fabs", x), self.constant(1.0)
        e = self.exp(b.fmul(size, self.constant(-2.0)))
        far = b.fdiv(b.fsub(one, e), b.fadd(one, e))
        near = b.fmul(x, self._polynomial(b.fmul(x, x), _TANH[: 8 if self.bits == 64 else 4]))
        return self._where(size, "<", 0.125, near, self._where(x, "<", 0.0, b.fneg(far), far))

    def _log(self, x: Value) -> Value:
        """For a positive x. With x = m 2^e and m near 1: e log 2 + 2 atanh((m - 1) / (m + 1))."""
        b, digits = self.builder, 52 if self.bits == 64 else 23
        root_half = self.constant(0x3FE6A09E667F3BCD if self.bits == 64 else 0x3F3504F3, self.whole)
        raw, places = b.bitcast(x, self.whole), self.constant(digits, self.whole)
        exponent = b.ashr(b.sub(raw, root_half), places)
        m = b.bitcast(b.sub(raw, b.shl(exponent, places)), self.type)
        s = b.fdiv(b.fsub(m, self.constant(1.0)), b.fadd(m, self.constant(1.0)))
        series = self._polynomial(b.fmul(s, s), _economised(_ATANH, 0.0, 0.0295, 7 if self.bits == 64 else 3))
        return self.fma(b.sitofp(exponent, self.type), self.constant(math.log(2)), b.fmul(s, series))

    def exp(self, x: Value) -> Value:
        """With x = k log 2 + r: 2^k times a polynomial in r. At the limits of k, 2^k is 0 or infinite."""
        b = self.builder
        digits, top, terms = (52, 1024, 11) if self.bits == 64 else (23, 128, 6)
        x = self.choose(">", x, self.constant((1 - top) * math.log(2)))
        x = self.choose("<", x, self.constant(top * math.log(2)))
        magic = self.constant(1.5 * 2.0**digits)  # adding it rounds to a whole number, held in the low bits
        rounded = self.fma(x, self.constant(1 / math.log(2)), magic)
        k = b.fsub(rounded, magic)
        r = self.fma(k, self.constant(-0.693359375), x)
        r = self.fma(k, self.constant(2.1219444005469058e-4), r)
        series = self._polynomial(r, _economised(_EXP, -0.3466, 0.3466, terms))
        power = b.shl(b.bitcast(rounded, self.whole), self.constant(digits, self.whole))
        return b.fmul(series, b.bitcast(b.add(power, b.bitcast(self.constant(1.0), self.whole)), self.type))
