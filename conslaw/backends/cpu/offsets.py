"""Place a graph's nodes in a loop that moves along the grid a vector at a time.

Most nodes are *placed*: computed once per cell, at a fixed offset ahead of the loop. Where a neighbour's value
is wanted, the node's previous vector stays in a register, and a shuffle of the two supplies it. The others are
computed at whatever offset they are wanted: rows, the inside of a network, and all that only a patch needs.
"""

from __future__ import annotations

import functools

from ...trace.graph import Graph
from ...trace.operations import REDUCTIONS

_SIMPLE = frozenset({"row", "shift", "add", "sub", "mul", "neg", "abs", "min", "max", "lt", "le"})
_CHEAP = 4

Use = tuple[int, int]
"""A node, and the offset from its user at which it is wanted."""


def usual_args(graph: Graph, k: int) -> tuple[int, ...]:
    """The arguments that node `k` needs at every cell."""
    node = graph.nodes[k]
    if node.op == "patch":
        return node.args[::2]
    return node.args[:1] if node.op == "sum" and graph.nodes[node.args[0]].op == "end" else node.args


def _within_loop(graph: Graph) -> Graph:
    """The graph whose outputs are what the loop must give: the reductions, in the place of what waits for them."""
    late, nodes = graph.late(), graph.nodes
    inner = {arg for k in late for arg in nodes[k].args if nodes[arg].op in REDUCTIONS}
    return graph._replace(outputs=tuple(sorted({*graph.outputs, *inner} - late)))


def always_needed(graph: Graph) -> set[int]:
    """The nodes that every cell needs."""
    found = set(_within_loop(graph).outputs)
    for k in reversed(range(len(graph.nodes))):
        if k in found:
            found.update(usual_args(graph, k))
    return found


def _cheap(graph: Graph) -> set[int]:
    """The nodes that come from rows in so few operations that computing them again beats carrying them."""
    needs: list[frozenset[int] | None] = []
    for k, node in enumerate(graph.nodes):
        parts = [needs[arg] for arg in node.args]
        own = frozenset([k] * (node.varies and node.op not in ("row", "shift"))).union(*filter(None, parts))
        simple = not node.varies or (node.op in _SIMPLE and None not in parts)
        needs.append(own if simple and len(own) <= _CHEAP else None)
    return {k for k, own in enumerate(needs) if own}


class Offsets:
    """The places of one graph's nodes.

    A `transposed` graph uses most of its values twice, far apart. Its cheapest are not placed.

    Attributes:
        late: the nodes that wait for a reduction, and so come after the loop.
        always: the nodes that every cell needs.
        top: the offset at which each placed node is computed, and each "outer" product.
        carried: for each node that is also wanted behind that, how far behind.
        lead: how many cells at the start of the loop get wrong results, for want of previous vectors.
        trail: how many cells further the loop must run, for an "outer" product that lags behind it.
        farthest: the greatest offset of any load.
        inputs, results: what each placed node comes straight from, and what the outputs do.
        together: for each placed patch, all those that can share its branch.
    """

    def __init__(self, graph: Graph, transposed: bool = False) -> None:
        self._graph, self._bundles, nodes = graph, graph.bundles(), graph.nodes
        self.late = graph.late()
        self.always, graph = always_needed(graph), _within_loop(graph)
        networks = {nodes[k].args[0] for k in self.always if nodes[k].op == "pick"}
        self._placed = {
            k
            for k in self.always - set(self._bundles) - (_cheap(graph) if transposed else set())
            if nodes[k].varies and nodes[k].args and nodes[k].op not in ("shift", *REDUCTIONS)
        }
        self._found: dict[int, set[Use]] = {}
        inputs = {
            k: [(nodes[k].args[0], 0)] if nodes[k].op == "pick" else sorted(self._below(k))
            for k in sorted(self._placed | networks)
        }
        # The gradient of a layer's weights is taken beside that of the network's inputs, which shares its work.
        hosts = {k: self._host(k, networks) for k in graph.outputs if nodes[k].op == "outer"}
        for k, host in hosts.items():
            if host is not None:
                inputs[host] = sorted({*inputs[host], *self._below(k)})
        results = sorted({use for k in graph.outputs if hosts.get(k) is None for use in self._uses(k)})
        self.inputs, self.results, top = inputs, results, self._place(inputs, results)
        self.top = {k: top[k] for k in inputs} | {
            k: 0 if host is None else top[host] for k, host in hosts.items()
        }

        wanted = results + [(arg, top[k] + by) for k, uses in inputs.items() for arg, by in uses]
        self.farthest = max((abs(at) for _, at in wanted), default=0)
        self.carried: dict[int, int] = {}
        for k, at in wanted:
            if k in self._placed and at < top[k]:
                self.carried[k] = max(self.carried.get(k, 0), top[k] - at)

        junk: dict[int, int] = {}

        def wrong(uses: list[Use], at: int) -> int:
            return max((junk[arg] + top[arg] - at - by for arg, by in uses if arg in junk), default=0)

        for k, uses in inputs.items():
            junk[k] = wrong(uses, top[k])
        hosting = [host for host in hosts.values() if host is not None]
        self.lead = max([wrong(results, 0), *(junk[host] + top[host] for host in hosting)])
        self.trail = max([0, *(-top[host] for host in hosting)])

    def sources(self, patches: list[int]) -> list[int]:
        """The placed nodes that some patches come straight from."""
        return sorted({source for k in patches for source, _ in self._below(k)} & self._placed)

    @functools.cached_property
    def together(self) -> dict[int, list[int]]:
        """Patches go together if they have one condition and one offset, and as many patches lead to each."""
        nodes, depths = self._graph.nodes, list[int]()
        groups: dict[tuple[int, ...], list[int]] = {}
        for k, node in enumerate(nodes):
            is_patch = node.op == "patch" and k in self._placed
            depths.append(max((depths[arg] for arg in node.args), default=0) + is_patch)
            if is_patch:
                groups.setdefault((node.args[0], self.top[k], depths[k]), []).append(k)
        return {k: group for group in groups.values() for k in group}

    def _uses(self, k: int) -> set[Use]:
        """The rows and placed nodes that the value of node `k` comes straight from."""
        return {(k, 0)} if k in self._placed or self._graph.nodes[k].op == "row" else self._below(k)

    def _below(self, k: int) -> set[Use]:
        if k not in self._found:
            node = self._graph.nodes[k]
            by = node.data if node.op == "shift" else 0
            self._found[k] = {(source, at + by) for arg in node.args for source, at in self._uses(arg)}
        return self._found[k]

    def _host(self, outer: int, networks: set[int]) -> int | None:
        """The last network that computes all of an outer product's bundles or their sources."""

        def within(k: int) -> set[int]:
            return {k}.union(*(within(arg) for arg in set(self._graph.nodes[k].args) if arg in self._bundles))

        own = self._graph.nodes[outer].args[1:]
        last = max(source for source, _ in self._below(outer)) if self._below(outer) else -1
        return max((k for k in networks if k > last and within(k).issuperset(own[:1])), default=None)

    def _place(self, inputs: dict[int, list[Use]], results: list[Use]) -> list[int]:
        """Choose offsets that need few shuffles: as far ahead as the inputs allow, then back where it pays."""
        nodes = self._graph.nodes
        users: dict[int, list[Use]] = {k: [] for k in range(len(nodes))}
        for k, uses in [*inputs.items(), (-1, results)]:
            for arg, by in uses:
                users[arg].append((k, by))
        top = [0] * (len(nodes) + 1)  # the last entry is the loop's own offset

        def least(k: int) -> int:
            return max((top[user] + by for user, by in users[k]), default=0)

        def shuffles(k: int) -> int:
            return len({top[user] + by for user, by in users[k]} - {top[k]}) if k in inputs else 0

        for k in reversed(inputs):
            top[k] = least(k)
        for k, uses in inputs.items():
            top[k] = min((top[arg] - by for arg, by in uses if arg in inputs), default=top[k])
        for k in reversed(inputs):
            if k in self._bundles or nodes[k].op == "pick":  # a network's outputs stay with it
                continue
            affected, ahead = {k, *(arg for arg, _ in inputs[k])}, top[k]
            before = sum(map(shuffles, affected))
            top[k] = least(k)
            if sum(map(shuffles, affected)) > before:
                top[k] = ahead
        return top
