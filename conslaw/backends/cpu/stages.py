"""Cut a long sweep into stages, each a short loop over one block of cells.

A processor overlaps the turns of a loop only if each is short. A system's step is one long chain of divisions and
roots, which would leave it waiting. So a stage ends wherever a neighbour's value is wanted, or the chain has grown
long. Later stages read its results from buffers that stay in the first-level cache, at any offset and with no shuffle.
"""

from __future__ import annotations

from llvmlite import ir

from ...trace.emit import I64, Value, on_stack
from ...trace.graph import Graph
from .loop import Loop
from .offsets import Offsets

_BLOCK_BITS = 4096  # so that some tens of buffers fit the first-level cache
_LATENCY = {"div": 4, "sqrt": 6, "log": 12, "exp": 12, "pow": 24}  # in multiplications
_LONG = 8
"""After a chain of this length, a slow operation starts a new stage."""


def worth_staging(graph: Graph, offsets: Offsets) -> bool:
    """Whether a sweep has many divisions and roots, and no network."""
    return sum(graph.nodes[k].op in ("div", "sqrt") for k in offsets.inputs) > 4 and not graph.bundles()


class Stages:
    """The stages of one graph's placed nodes. Its results come last.

    Attributes:
        of: each node's stage.
        count: how many there are.
        kept: the nodes that a later stage reads.
    """

    def __init__(self, graph: Graph, offsets: Offsets) -> None:
        top, inputs = offsets.top, offsets.inputs
        self.of: dict[int, int] = {}
        chains: dict[int, int] = {}
        users: dict[int, list[tuple[int, int]]] = {k: [] for k in inputs}
        for k, uses in [*inputs.items(), (-1, offsets.results)]:
            # Whether each argument is wanted behind the place where it is computed.
            args = [(arg, int(top.get(k, 0) + by < top[arg])) for arg, by in uses if arg in inputs]
            stage, chain = max(
                ((self.of[arg] + 1, 0) if behind else (self.of[arg], chains[arg]) for arg, behind in args),
                default=(0, 0),
            )
            cost = _LATENCY.get(graph.nodes[k].op, 1) if k >= 0 else 0
            self.of[k], chains[k] = (stage + 1, cost) if chain > _LONG and cost > 1 else (stage, chain + cost)
            for arg, behind in args:
                users[arg].append((k, behind))
        self.count = self.of[-1] + 1

        def is_kept(k: int) -> bool:
            return any(self.of[user] > self.of[k] for user, _ in users[k])

        # A node waits for its first user where that needs fewer buffers.
        for k in reversed(inputs):
            affected, early = {k, *(arg for arg, _ in inputs[k] if arg in inputs)}, self.of[k]
            before = sum(map(is_kept, affected))
            self.of[k] = min((self.of[user] - behind for user, behind in users[k]), default=early)
            if sum(map(is_kept, affected)) > before:
                self.of[k] = early
        self.kept = [k for k in inputs if is_kept(k)]


class StagedLoop(Loop):
    """The same function, as a loop over blocks of cells, and in that one loop for each of the `Stages`.

    A kept node's buffer has its values for the block, and before those the last ones of the block before.
    """

    def _registers(self, has_network: bool) -> int:
        return 1

    def _run(self, start: Value, stop: Value, sums: dict[int, Value]) -> dict[int, Value]:
        b, top, width = self.b, self.offsets.top, self.width
        self.stages = stages = Stages(self.graph, self.offsets)
        self.fused -= set(stages.kept)
        block = max(_BLOCK_BITS // self.emit.bits, width)
        self.buffers = {}
        for k in stages.kept:
            space = on_stack(b, self.emit.type, block // width + 1)
            self.buffers[k] = b.gep(b.bitcast(space, self.emit.element.as_pointer()), [I64(width)])
        for k in self.offsets.carried:
            b.store(ir.Constant(self.emit.type, None), self._buffered(k, I64(-width)))

        def one_block(first: Value, sums: dict[int, Value]) -> dict[int, Value]:
            left = b.sub(stop, first)
            size = b.select(b.icmp_signed("<", left, I64(block)), left, I64(block))

            def turn(index: Value, so_far: dict[int, Value]) -> dict[int, Value]:
                self.index, self.cell = index, b.add(first, index)
                self.values.clear()
                self._compute_all(k for k in sorted(top) if stages.of[k] == self.stage)
                for k in (k for k in stages.kept if stages.of[k] == self.stage):
                    b.store(self._stored(k, self._value(k, top[k])), self._buffered(k, index))
                return self._finish_vector(so_far) if self.stage == stages.count - 1 else {}

            for self.stage in range(stages.count):
                after = self._repeat(
                    I64(0), size, width, sums if self.stage == stages.count - 1 else {}, turn
                )
            for k in self.offsets.carried:
                b.store(b.load(self._buffered(k, I64(block - width))), self._buffered(k, I64(-width)))
            return after

        return self._repeat(start, stop, block, sums, one_block)

    def _buffered(self, k: int, index: Value) -> Value:
        return self.b.bitcast(self.b.gep(self.buffers[k], [index]), self.emit.type.as_pointer())

    def _compute(self, k: int, offset: int) -> Value:
        if self.stages.of.get(k, self.stage) >= self.stage:
            return super()._compute(k, offset)
        address = self._buffered(k, self.b.add(self.index, I64(offset - self.offsets.top[k])))
        return self._restored(k, self.b.load(address, align=self.emit.bits // 8))

    def _together(self, k: int) -> list[int]:
        return [own for own in super()._together(k) if self.stages.of[own] == self.stage]
