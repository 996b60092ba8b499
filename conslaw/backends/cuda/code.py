"""The LLVM functions that the window kernel calls: the passes of a scheme."""

from __future__ import annotations

import functools
import itertools
from typing import Any

from llvmlite import ir

from ...program.sweeps import Place
from ...trace.emit import I64, Value
from ...trace.expr import Captured
from ...trace.graph import Graph, Node
from ..tridiagonal import emit_tridiagonal
from .emitter import ThreadEmitter, constant_table
from .passes import FUSED, NOTHING, Pass, Passes

PASS = "conslaw_pass"
"""Runs pass k for cell i. Its arguments are the `_POINTERS`; k, i, the stride of the rows, the window's size
and the faces at the two ends; and the step's ratio and elapsed time."""

_POINTERS = ("constant", "control", "total", "next_total", "state", "next", "work")

SHAPE = "conslaw_shape"
"""Gives an entry of a table about the passes, which the compiler can fold into the kernel. After the named
entries, `COPIED + k` and the next bound those that list the rows of pass k whose ghosts are copied. There, r is
a work row, and -1 - r a row of the next state."""

FIRST_STEP, PASSES, TOTALS, PAD, ROWS, GHOSTS, MARGIN, SPILLED, COPIED = range(9)

_LANES = 32  # the partial results of a reduction. They are fixed, so that the threads change no bit of a sum


def _emit_shape(module: ir.Module, plan: Passes, spilled: bool) -> None:
    entries = [plan.first_step, len(plan.passes), plan.totals, plan.pad]
    entries += [plan.rows, plan.ghosts, plan.margin, int(spilled)]
    listed = [
        [row if kind == "work" else -1 - row for (kind, row), ghosts in one.outputs if ghosts == "copied"]
        for one in plan.passes
    ]
    entries += itertools.accumulate(map(len, listed), initial=COPIED + len(listed) + 1)
    table = constant_table(module, I64, [*entries, *itertools.chain(*listed)])
    function = ir.Function(module, ir.FunctionType(I64, [I64]), SHAPE)
    function.attributes.add("alwaysinline")
    b = ir.IRBuilder(function.append_basic_block("entry"))
    b.ret(b.load(b.gep(table, [I64(0), function.args[0]])))


class _Thread:
    """Emits `PASS`, which is one thread's work on one cell."""

    def __init__(self, module: ir.Module, tables: tuple[Captured, ...], bits: int) -> None:
        self.emit, arguments = ThreadEmitter.function(module, PASS, bits, len(_POINTERS), 6, 2)
        self.which, self.cell, self.stride, self.size, *self.faces = arguments[len(_POINTERS) : -2]
        self.b, self.bases = self.emit.builder, dict(zip(_POINTERS, arguments, strict=False))
        self.tables, self.step = tables, arguments[-2:]

    def _row(self, place: Place) -> Value:
        """The address of a row's first cell."""
        return self.b.gep(self.bases[place.kind], [self.b.mul(self.stride, I64(place.at))])

    def _address(self, place: Place, offset: int | None = None) -> Value:
        """The address of a number, or with an `offset` from this cell, of an entry of a row."""
        if offset is None:
            return self.b.gep(self.bases[place.kind], [I64(place.at)])
        return self.b.gep(self._row(place), [self.b.add(self.cell, I64(offset))])

    def _leaf(self, graph: Graph, node: Node) -> Any:
        b = self.b
        if node.op in NOTHING:
            return self._reduce(node.op, self._row(graph.nodes[node.args[1]].data[0]), self._lanes(), 1)
        if node.op == "end":
            return b.icmp_signed("==", b.sub(self.cell, I64(node.data[1])), self.faces[node.data[0]])
        if node.op == "table":
            return self.tables[node.data.at] if node.data.kind == "table" else self._address(node.data)
        if node.op == "row":
            return b.load(self._address(*node.data))
        return self.step[node.data.at] if node.data.kind == "step" else b.load(self._address(node.data))

    def _lanes(self) -> Value:
        return self.b.select(self.b.icmp_signed("<", self.size, I64(_LANES)), self.size, I64(_LANES))

    def _reduce(self, op: str, first: Value, count: Value, gap: int) -> Value:
        """Reduce `count` entries, which lie `gap` apart."""
        b = self.b

        def take(i: Value, total: Value) -> list[Value]:
            value = b.load(b.gep(first, [b.mul(i, I64(gap))]))
            return [b.fadd(total, value) if op == "sum" else self.emit.choose(">", total, value)]

        return self.emit.repeat(I64(0), count, 1, [self.emit.constant(NOTHING[op])], take)[0]

    def lanes(self, one: Pass) -> None:
        b, nodes = self.b, one.graph.nodes
        with b.if_then(b.icmp_unsigned("<", self.cell, self._lanes())):
            count = b.udiv(b.add(b.sub(self.size, self.cell), I64(_LANES - 1)), I64(_LANES))
            for k in one.graph.outputs:
                first = self._address(*nodes[nodes[k].args[1]].data)
                b.store(self._reduce(nodes[k].op, first, count, _LANES), first)

    def solve(self, one: Pass) -> None:
        nodes = one.graph.nodes
        places = [*(nodes[k].data[0] for k in nodes[-1].args), *(output.place for output in one.outputs)]
        with self.b.if_then(self.b.icmp_signed("==", self.cell, I64(0))):
            emit_tridiagonal(self.emit, list(map(self._row, places)), self.size, nodes[-1].data)

    def cells(self, one: Pass) -> None:
        b, graph = self.b, one.graph
        fused = {n for n, node in enumerate(graph.nodes) if node.op == "mul" and node.data == FUSED}
        compute = self.emit.graph(graph, fused, functools.partial(self._leaf, graph))
        pairs = list(zip(graph.outputs, one.outputs, strict=True))
        rows = [(*compute([n]), output) for n, output in pairs if output.ghosts]
        for value, (place, ghosts) in rows:
            if ghosts == "computed":
                b.store(value, self._address(place, 0))
        with b.if_then(b.icmp_unsigned("<", self.cell, self.size)):
            for value, (place, ghosts) in rows:
                if ghosts == "copied":
                    b.store(value, self._address(place, 0))
        totals: list[Any] = [(*graph.nodes[n].args, output.place) for n, output in pairs if not output.ghosts]
        for end in dict.fromkeys(total[0] for total in totals):
            own = {place: n for at, n, place in totals if at == end}
            with b.if_then(*compute([end])):
                for place, value in zip(own, compute(list(own.values()), lasting=False), strict=True):
                    b.store(value, self._address(place))


def emit_passes(module: ir.Module, formulas: tuple[Passes, tuple[Captured, ...], bool], bits: int) -> None:
    """Define `SHAPE` and `PASS`, given the passes, the values of their tables, and whether rows are spilled."""
    plan, tables, spilled = formulas
    _emit_shape(module, plan, spilled)
    thread = _Thread(module, tables, bits)
    blocks = [thread.b.append_basic_block(f"pass{k}") for k in range(len(plan.passes))]
    switch = thread.b.switch(thread.which, blocks[0])
    for k, (one, block) in enumerate(zip(plan.passes, blocks, strict=True)):
        switch.add_case(I64(k), block)
        thread.b.position_at_end(block)
        getattr(thread, one.kind)(one)
        thread.b.ret(thread.emit.constant(0.0))
