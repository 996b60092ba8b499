"""Cut a long sweep into stages, each a short loop over one block of cells.

A processor overlaps the turns of a loop only if each is short. A system's step is one long chain of divisions and
roots, which would leave it waiting. So a stage ends wherever a neighbour's value is wanted, or the chain has grown
long. Later stages read its results from buffers that stay in the first-level cache, at any offset and with no shuffle.
"""

from __future__ import annotations

from ...trace.graph import Graph
from .offsets import Offsets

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
