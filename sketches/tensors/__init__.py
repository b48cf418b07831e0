"""Tensor decompositions: the few patterns that an array of three or more modes is made of."""

from sketches.tensors.cp import CP, cp_als
from sketches.tensors.tucker import Tucker, hooi, hosvd

__all__ = ["CP", "Tucker", "cp_als", "hooi", "hosvd"]
