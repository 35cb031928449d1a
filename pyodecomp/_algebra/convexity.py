"""Proofs of convexity."""

from pyodecomp._algebra.program import Program


def is_convex(program: Program) -> bool:
    """Whether the program, with integrality dropped, is proven convex over its bounds."""
    return program.shape.linear and not program.shape.pairs and not program.shape.sos
