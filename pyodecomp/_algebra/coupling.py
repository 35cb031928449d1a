"""The polyhedron that ties the blocks' ports together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyodecomp._algebra.arrays import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Coupling:
    """Links between ports.

    Ports are numbered block by block. The first `n_variables` links are linking variables, whose
    ports must be equal. The others are coupling rows, whose ports must add up to a value between
    `lower` and `upper`. A block has at most one port in a link.

    With prices on the ports, the Lagrangian is ``sum f + price . (y - z)`` for ``z`` in the
    polyhedron.
    """

    n_variables: int
    #: The block, and the link, of each port.
    block: Indices
    link: Indices
    #: For each link: the bounds of the variable or of the row, and whether it is an integer.
    lower: Vector
    upper: Vector
    integer: Mask

    @property
    def n_ports(self) -> int:
        return len(self.link)

    @property
    def n_links(self) -> int:
        return len(self.lower)

    @cached_property
    def is_row(self) -> Mask:
        """Whether each link is a coupling row."""
        return np.arange(self.n_links) >= self.n_variables

    @cached_property
    def is_copy(self) -> Mask:
        """Whether each port is a copy of a linking variable."""
        return self.link < self.n_variables

    @cached_property
    def sizes(self) -> Vector:
        """The number of ports in each link."""
        return self.total(np.ones(self.n_ports))

    def total(self, values: Vector) -> Vector:
        """Add a value for each port up to one for each link."""
        return np.bincount(self.link, values, self.n_links).astype(float, copy=False)

    def mean(self, values: Vector) -> Vector:
        """Average a value for each port to one for each link."""
        return self.total(values) / self.sizes

    def largest(self, values: Vector) -> Vector:
        """Return the largest magnitude among each link's ports."""
        largest = np.zeros(self.n_links)
        np.maximum.at(largest, self.link, np.abs(values))
        return largest

    def project(self, y: Vector, weight: Vector | None = None) -> Vector:
        """Return the ``z`` in the polyhedron that minimizes ``sum weight * (z - y)**2``."""
        if weight is None:
            weight = np.ones(self.n_ports)
        z = (self.total(weight * y) / self.total(weight))[self.link]
        if self.n_variables == self.n_links:
            return z
        sums = self.total(y)
        excess = (sums - np.clip(sums, self.lower, self.upper)) / self.total(1 / weight)
        return np.where(self.is_copy, z, y - excess[self.link] / weight)

    def valid_prices(self, price: Vector) -> Vector:
        """Return the nearest prices at which the dual function is finite.

        They add up to zero over the copies of a variable. Over a coupling row they are equal, and
        positive only if it has an upper bound, negative only if it has a lower one.
        """
        mean = self.mean(price)
        row_price = np.clip(
            mean,
            np.where(np.isfinite(self.lower), -np.inf, 0.0),
            np.where(np.isfinite(self.upper), np.inf, 0.0),
        )
        return np.where(self.is_copy, price - mean[self.link], row_price[self.link])

    def dual_offset(self, price: Vector) -> float:
        """Return what the dual function adds to the blocks' values, at `valid_prices`."""
        priced = self.is_row & (self.mean(price) != 0)
        row_price = self.mean(price)[priced]
        return -float(row_price @ np.where(row_price > 0, self.upper[priced], self.lower[priced]))
