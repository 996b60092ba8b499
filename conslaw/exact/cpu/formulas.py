"""Compile a flux's Lax-Hopf formulas to functions that kernels call by address."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from ...backends.cpu.compiler import load, processor
from ...trace.emit import I64, Emitter, Value, fused_products
from ...trace.graph import Graph
from ..hopf.formulas import Formulas

_REAL = ir.DoubleType()
_ARGUMENTS = (1, 1, 2, 5, 1, 1)

OVERRUN = 16
"""The most entries that a fan may spoil after its own."""


class Code(NamedTuple):
    """The address of each formula, or 0 for one that the flux lacks; and the engine that keeps them alive."""

    addresses: list[int]
    engine: Any


def _emit(emit: Emitter, graph: Graph, known: dict[int, Value], arguments: Sequence[Value]) -> list[Value]:
    """The outputs of `graph`, given its arguments and the nodes that do not depend on them."""
    values, fused = dict(known), fused_products(graph)
    for k, node in enumerate(graph.nodes):
        if node.op == "row":
            values[k] = arguments[node.data]
        elif node.varies:
            values[k] = emit.node(graph, k, fused, values.__getitem__)
    return [values[k] for k in graph.outputs]


def _fixed(builder: ir.IRBuilder, graph: Graph, facts: Value) -> dict[int, Value]:
    """The nodes that depend only on the member's facts."""
    emit, fused, values = Emitter(builder, 64, None), fused_products(graph), {}
    for k, node in enumerate(graph.nodes):
        if node.op == "scalar":
            values[k] = builder.load(builder.gep(facts, [I64(node.data)]))
        elif not node.varies:
            values[k] = emit.node(graph, k, fused, values.__getitem__)
    return values


def _begin(
    module: ir.Module, name: str, result: ir.Type, arguments: list[ir.Type]
) -> tuple[Any, ir.IRBuilder]:
    function = ir.Function(module, ir.FunctionType(result, [_REAL.as_pointer(), *arguments]), name)
    function.attributes.add("nounwind")
    return function.args, ir.IRBuilder(function.append_basic_block("entry"))


def _pointwise(module: ir.Module, name: str, graph: Graph, arguments: int) -> None:
    """Emit `double[outputs] name(facts, arguments...)`."""
    kind = ir.ArrayType(_REAL, len(graph.outputs))
    (facts, *given), builder = _begin(module, name, kind, [_REAL] * arguments)
    result = ir.Constant(kind, ir.Undefined)
    for k, value in enumerate(_emit(Emitter(builder, 64, None), graph, _fixed(builder, graph, facts), given)):
        result = builder.insert_value(result, value, k)
    builder.ret(result)


def _fan(module: ir.Module, name: str, graph: Graph) -> None:
    """Emit `void name(facts, out, count, first, step, base)`, a SIMD loop with no remainder."""
    (facts, out, count, *reals), b = _begin(
        module, name, ir.VoidType(), [_REAL.as_pointer(), I64, *[_REAL] * 3]
    )
    width = processor().vector_bits // 64
    emit = Emitter(b, 64, width)
    known = {k: emit.splat(value) for k, value in _fixed(b, graph, facts).items()}
    first, step, base = map(emit.splat, reals)

    def turn(cell: Value, lanes: Value) -> list[Value]:
        edges = lanes, b.fadd(lanes, emit.constant(1.0))
        (mean,) = _emit(emit, graph, known, [emit.fma(b.fadd(first, edge), step, base) for edge in edges])
        b.store(mean, b.bitcast(b.gep(out, [cell]), emit.type.as_pointer()), align=8)
        return [b.fadd(lanes, emit.constant(float(width)))]

    emit.repeat(I64(0), count, width, [ir.Constant(emit.type, [float(lane) for lane in range(width)])], turn)
    b.ret_void()


@functools.lru_cache(maxsize=256)
def compile_formulas(formulas: Formulas) -> Code:
    """Compile the formulas of one flux in float64."""
    module = ir.Module()
    for k, graph in enumerate(formulas):
        if graph is not None and graph is formulas.fan:
            _fan(module, f"formula{k}", graph)
        elif graph is not None:
            _pointwise(module, f"formula{k}", graph, _ARGUMENTS[k])
    engine = load(module)
    addresses = [engine.get_function_address(f"formula{k}") if g else 0 for k, g in enumerate(formulas)]
    return Code(addresses, engine)
