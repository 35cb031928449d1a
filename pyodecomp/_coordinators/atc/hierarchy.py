"""The hierarchy of target cascading, and the targets and responses that run along it.

A *copy* is a port, or a value that a block holds only to pass it on. Each *tie* joins a target, on
one level, to a response on the level below. What siblings or cousins share is thus tied through
their common ancestor, and through every block on the way.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyodecomp._algebra.arrays import Indices, Mask, Vector
from pyodecomp._algebra.coupling import Coupling

#: Stands above the blocks that have no parent, and holds only what they share.
TOP = -1


def find_parents(given: list[int | None], coupling: Coupling) -> list[int]:
    """Return each block's parent: the user's if there are any, else from the linking variables.

    A derived tree grows breadth first from the block that shares the most with others.
    """
    if any(parent is not None for parent in given):
        return [TOP if parent is None else parent for parent in given]
    block, link = coupling.block[coupling.is_copy], coupling.link[coupling.is_copy]
    holders, links = defaultdict(list), defaultdict(list)
    for b, k in zip(block.tolist(), link.tolist(), strict=True):
        holders[k].append(b)
        links[b].append(k)
    shared = np.bincount(block, coupling.sizes[link] - 1, len(given))
    parents: dict[int, int] = {}
    for root in np.argsort(-shared, kind="stable").tolist():
        queue = deque([] if root in parents else [root])
        parents.setdefault(root, TOP)
        while queue:
            b = queue.popleft()
            for child in (child for k in links[b] for child in holders.pop(k, [])):
                if child not in parents:
                    parents[child] = b
                    queue.append(child)
    return [parents[b] for b in range(len(given))]


def find_levels(parents: list[int]) -> dict[int, int]:
    """Return the level of each block, and of `TOP`. Blocks without a parent have level 0."""
    levels = {TOP: -1}
    for b in range(len(parents)):
        path = []
        while b not in levels:
            path.append(b)
            b = parents[b]
        levels.update((below, levels[b] + k) for k, below in enumerate(reversed(path), 1))
    return levels


@dataclass(frozen=True, eq=False)
class Stage:
    """Blocks that are solved together, and the copies that move with them."""

    blocks: Indices
    copies: Mask


class Network:
    """The copies and their ties. The ports are the first copies.

    For a coupling row, the common ancestor holds an *allotment* for each port, and keeps the sum of
    the allotments within the row's bounds. With `direct`, nothing is passed on: the ports of a
    variable are tied to the highest of them, and those of a row to their allotments.
    """

    def __init__(self, coupling: Coupling, parents: list[int], direct: bool = False) -> None:
        self.coupling, self._parents, self._levels = coupling, parents, find_levels(parents)
        self._owner: list[int] = coupling.block.tolist()
        self._link: list[int] = coupling.link.tolist()
        self._level = [self._levels[b] for b in self._owner]
        self._ties: list[tuple[int, int]] = []
        #: For each port, the copy that is its allotment, or else itself.
        self.allotment = np.arange(coupling.n_ports)
        ports = defaultdict(list)
        for port, link in enumerate(self._link):
            ports[link].append(port)
        for link, own in ports.items():
            tie = self._tie_row if coupling.is_row[link] else self._tie_variable
            tie(link, own, direct)
        self.link, self.level = (np.array(v, dtype=np.intp) for v in (self._link, self._level))
        self.block_level = np.array([self._levels[b] for b in range(len(parents))], dtype=np.intp)
        #: The two copies of each tie.
        self.target, self.response = np.array(self._ties, dtype=np.intp).reshape(-1, 2).T

    @cached_property
    def tie_link(self) -> Indices:
        return self.link[self.target]

    def spread(self, y: Vector) -> Vector:
        """Return a value for each copy, from the ports' values."""
        values = np.append(y, self.coupling.mean(y)[self.link[len(y) :]])
        shares = ~self.coupling.is_copy
        values[self.allotment[shares]] = self.coupling.project(y)[shares]
        return values

    def inconsistency(self, values: Vector) -> Vector:
        """Return target minus response, for each tie."""
        return values[self.target] - values[self.response]

    def total(self, at_target: Vector, at_response: Vector) -> Vector:
        """Add up, for each copy, what its ties have at its end."""
        ends = np.append(self.target, self.response)
        return np.bincount(ends, np.append(at_target, at_response), len(self.link)).astype(float)

    def pull(self, values: Vector, multiplier: Vector, weight: Vector) -> tuple[Vector, Vector]:
        """Return each copy's penalty as a weight and a centre, with all other copies held."""
        total = self.total(weight, weight)
        force = self.total(
            weight * values[self.response] - multiplier, weight * values[self.target] + multiplier
        )
        centre = np.divide(force, total, out=values.copy(), where=total > 0)
        shares, at = ~self.coupling.is_copy, self.allotment
        if shares.any():
            allotted = self.coupling.project(centre[at], np.where(shares, total[at], 1.0))
            centre[at[shares]] = allotted[shares]
        return total, centre

    def stages(self, sweep: str) -> list[Stage]:
        """Return the stages of a sweep. Only under "jacobi" does one hold both ends of a tie."""
        blocks, copies = self.block_level, self.level
        if sweep == "odd_even":
            blocks, copies = blocks % 2, copies % 2
        elif sweep == "jacobi":
            blocks, copies = blocks * 0, copies * 0
        elif sweep == "blocks":
            blocks = np.argsort(np.argsort(blocks, kind="stable"))
            copies = np.full(len(copies), -1)
            copies[: self.coupling.n_ports] = blocks[self.coupling.block]
        turns = np.union1d(blocks, copies)
        return [Stage(np.flatnonzero(blocks == turn), copies == turn) for turn in turns]

    def _tie_variable(self, link: int, ports: list[int], direct: bool) -> None:
        if direct:
            first = min(ports, key=self._level.__getitem__)
            self._ties += [(first, port) for port in ports if port != first]
            return
        held = {self._owner[port]: port for port in ports}
        ancestor = self._ancestor(list(held))
        for b in list(held):
            while b != ancestor:
                above = self._parents[b]
                known = above in held
                if not known:
                    held[above] = self._add(link, self._levels[above])
                self._ties.append((held[above], held[b]))
                b = ancestor if known else above

    def _tie_row(self, link: int, ports: list[int], direct: bool) -> None:
        top = self._levels[self._ancestor([self._owner[port] for port in ports])]
        for port in ports:
            self.allotment[port] = above = self._add(link, top)
            # Ties must join adjacent levels, so the ancestor's own share goes by the level below.
            between = range(top + 1, self._level[port]) if self._level[port] > top else [top + 1]
            for level in [] if direct else between:
                self._ties.append((above, above := self._add(link, level)))
            self._ties.append((above, port))

    def _ancestor(self, blocks: list[int]) -> int:
        front = set(blocks)
        while len(front) > 1:
            deepest = max(self._levels[b] for b in front)
            front = {self._parents[b] if self._levels[b] == deepest else b for b in front}
        return front.pop()

    def _add(self, link: int, level: int) -> int:
        self._link.append(link)
        self._level.append(level)
        return len(self._link) - 1
