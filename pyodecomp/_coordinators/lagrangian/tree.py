"""The boxes that are still to be searched, and the bound that they leave."""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyodecomp._algebra.arrays import Indices, Vector
from pyodecomp._coordinators.lagrangian.branching import Branch
from pyodecomp._execution.problem import Box


@dataclass(eq=False)
class Node:
    """A box, as the block variables whose bounds differ from the root's."""

    variables: Indices
    lower: Vector
    upper: Vector
    bound: float
    #: The prices to start from, and each block's bound at them.
    price: Vector
    block_bounds: Vector
    #: The block variable that was split last; -1 at the root.
    split: int = -1
    depth: int = 0
    #: How many splits on the way here were of a variable without a bound.
    open_splits: int = 0

    def box(self, root: Box) -> Box:
        lower, upper, at = root[0].copy(), root[1].copy(), self.variables
        lower[at], upper[at] = np.maximum(lower[at], self.lower), np.minimum(upper[at], self.upper)
        return lower, upper

    def children(self, root: Box, box: Box, branch: Branch) -> list["Node"]:
        """Split the node, whose box may have been narrowed. The more promising child is last."""
        j = branch.variable
        at = np.union1d(np.flatnonzero((box[0] > root[0]) | (box[1] < root[1])), [j])
        lower, upper = box[0][at], box[1][at]
        child = replace(
            self,
            variables=at,
            split=j,
            depth=self.depth + 1,
            open_splits=self.open_splits + math.isinf(box[1][j] - box[0][j]),
        )
        down = replace(child, lower=lower, upper=np.where(at == j, branch.below, upper))
        up = replace(child, lower=np.where(at == j, branch.above, lower), upper=upper)
        return [up, down] if branch.down_first else [down, up]


@dataclass(eq=False)
class Tree:
    depth_first: bool
    #: A heap of priority, a tie-break that favours the newest, and the node.
    waiting: list[tuple[float, int, Node]] = field(default_factory=list)
    created: int = 0
    searched: int = 0
    #: The least bound of the nodes that were closed.
    closed: float = math.inf

    def push(self, node: Node, first: bool = False) -> None:
        """Add a node. At most one may wait that goes `first`."""
        self.created += 1
        priority = 0.0 if self.depth_first else -math.inf if first else node.bound
        heapq.heappush(self.waiting, (priority, -self.created, node))

    def pop(self) -> Node:
        return heapq.heappop(self.waiting)[2]

    def close(self, bound: float) -> None:
        self.closed = min(self.closed, bound)

    @property
    def bound(self) -> float:
        # By best bound, the least is at the top, or next to a node that goes first.
        candidates = self.waiting if self.depth_first else self.waiting[:3]
        return min([self.closed, *(node.bound for _, _, node in candidates)])
