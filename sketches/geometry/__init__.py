"""The shape of a set: how wide it is, what is near in it, and how it looks as vectors."""

from sketches.geometry.diameter import L1Diameter
from sketches.geometry.embedding import Embedding, bourgain
from sketches.geometry.landmarks import Landmarks
from sketches.geometry.width import gaussian_width

__all__ = ["Embedding", "L1Diameter", "Landmarks", "bourgain", "gaussian_width"]
