"""Find blocks in a model that has no tags."""

from pyodecomp._structure.detection.search import detect

__all__ = ["detect"]
