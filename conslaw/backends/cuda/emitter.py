"""Emit a graph for one thread, in the LLVM dialect that NVIDIA's compiler reads."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ...trace.emit import I64, Emitter, Value, counting, declared, on_stack
from ...trace.expr import Captured
from ...trace.graph import Graph, Node
from ...trace.operations import REDUCTIONS

LIBDEVICE = "__nv_"
PRODUCTS = {"float": "__nv_fmul_rn", "double": "__nv_dmul_rn"}
_WRITTEN_OUT = 4096  # the most weights in a layer that is not a loop


def constant_table(module: ir.Module, element: ir.Type, values: Sequence[float]) -> Value:
    """A read-only array in the device's main memory."""
    kind = ir.ArrayType(element, len(values))
    table = ir.GlobalVariable(module, kind, module.get_unique_name("conslaw_table"), addrspace=1)
    table.initializer, table.linkage, table.global_constant = kind(list(values)), "internal", True
    return table


class Builder(ir.IRBuilder):
    """Leaves the compiler no choice in rounding, and avoids instructions that are too new for it."""

    def fneg(self, value: Value) -> Value:
        return self.fsub(value.type(-0.0), value)

    def fmul(self, a: Value, b: Value) -> Value:
        """A plain product could join a sum in one copy of a formula and not in another; this never does."""
        return self.call(declared(self.module, PRODUCTS[str(a.type)], a.type, [a, b]), [a, b])


class ThreadEmitter(Emitter):
    """Emits arithmetic on single `bits`-bit floats."""

    table_space = 1

    def __init__(self, builder: Builder, bits: int) -> None:
        super().__init__(builder, bits, None)

    @classmethod
    def function(
        cls, module: ir.Module, name: str, bits: int, pointers: int, wholes: int, reals: int
    ) -> tuple[ThreadEmitter, list[Value]]:
        """Begin a function of so many pointers, whole numbers and reals, which returns a real."""
        real = ir.DoubleType() if bits == 64 else ir.FloatType()
        kind = ir.FunctionType(real, [real.as_pointer()] * pointers + [I64] * wholes + [real] * reals)
        function = ir.Function(module, kind, name)
        function.attributes.add("alwaysinline")
        return cls(Builder(function.append_basic_block("entry")), bits), list(function.args)

    def intrinsic(self, name: str, *args: Value) -> Value:
        """NVIDIA's compiler takes few of LLVM's intrinsics, but its library has them all."""
        return self.call(LIBDEVICE + name.replace("fmuladd", "fma") + "f" * (self.bits == 32), *args)

    def library(self, name: str, x: Value) -> Value:
        return self.intrinsic(name, x)

    def graph(self, graph: Graph, fused: set[int], leaf: Callable[[Node], Any]) -> Callable[..., list[Value]]:
        """A function that emits the given nodes of `graph`, and returns their values.

        `leaf` gives the value of each input and reduction; a table is a pointer or a `Captured`. A bundle is a
        list of values. Within a branch, pass `lasting=False`.
        """
        nodes, b, bundles, known = graph.nodes, self.builder, graph.bundles(), dict[int, Any]()
        single = ThreadEmitter(b, 32)

        def compute(results: Sequence[int], values: dict[int, Any]) -> list[Value]:
            wanted = set(results)
            for k in range(max(results, default=-1), -1, -1):
                if k in wanted and k not in values and nodes[k].op not in REDUCTIONS:
                    wanted.update(nodes[k].args[:: 1 + (nodes[k].op == "patch")])
            for k in sorted(wanted - set(values)):
                op, args, data, _ = nodes[k]
                if op in ("scalar", "row", "table", "end", *REDUCTIONS):
                    values[k] = leaf(nodes[k])
                elif k in bundles:
                    values[k] = (single if bundles[k][1] else self)._bundle(graph, k, bundles[k][0], values)
                elif op == "pick":
                    values[k] = self._converted(values[args[0]][data])
                elif op == "take" and isinstance(values[args[0]], Captured):
                    values[k] = self.take(self.table(values[args[0]]), values[args[1]], data)
                elif op == "patch":  # a branch that few threads take
                    before = b.block
                    with b.if_then(values[args[0]]):
                        (special,), branch = compute(args[1:2], dict(values)), b.block
                    values[k] = b.phi(self.type)
                    values[k].add_incoming(values[args[2]], before)
                    values[k].add_incoming(special, branch)
                else:
                    values[k] = self.node(graph, k, fused, values.__getitem__)
            return [values[k] for k in results]

        return lambda results, lasting=True: compute(results, known if lasting else dict(known))

    def _converted(self, value: Value) -> Value:
        if value.type == self.type:
            return value
        return (self.builder.fptrunc if self.bits == 32 else self.builder.fpext)(value, self.type)

    def _bundle(self, graph: Graph, k: int, count: int, values: dict[int, Any]) -> list[Value]:
        op, args, data, _ = graph.nodes[k]
        if op == "stack":
            return [self._converted(values[arg]) for arg in args]
        if op == "dense":
            weight, *bias = (values[arg].array for arg in args[1:])
            matrix = np.column_stack([bias[0] if bias else np.zeros(count), weight.T if data[2] else weight])
            return self._layer(values[args[0]], matrix.astype(f"f{self.bits // 8}"))

        def field(n: int, arg: int) -> Value:
            if isinstance(values[arg], list):
                return values[arg][n]
            node = graph.nodes[arg]
            return self.constant(node.data) if node.op == "const" else self._converted(values[arg])

        return [self.node(graph, k, set(), functools.partial(field, n)) for n in range(count)]

    def _neuron(self, inputs: list[Value], row: list[Value]) -> Value:
        total = row[0]
        for x, weight in zip(inputs, row[1:], strict=True):
            total = self.fma(x, weight, total)
        return total

    def _layer(self, inputs: list[Value], matrix: np.ndarray) -> list[Value]:
        """A row of `matrix` is a neuron's bias and weights. They go in the code, or if many, a table."""
        if matrix.size <= _WRITTEN_OUT:
            return [self._neuron(inputs, list(map(self.constant, row))) for row in matrix.tolist()]
        b, (count, width), table = self.builder, matrix.shape, self.table(Captured(matrix))
        outputs = on_stack(b, self.type, count)
        with counting(b, count) as index:
            first = b.mul(index, I64(width))
            row = [b.load(b.gep(table, [b.add(first, I64(k))])) for k in range(width)]
            b.store(self._neuron(inputs, row), b.gep(outputs, [index]))
        return [b.load(b.gep(outputs, [I64(k)])) for k in range(count)]
