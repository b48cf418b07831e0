"""Matrices that are nearly of low rank: their factors, their telling columns and their gaps."""

from sketches.lowrank.completion import Completion, complete
from sketches.lowrank.features import FourierFeatures
from sketches.lowrank.skeletons import CUR, Cross, cross_approximation, cur
from sketches.lowrank.svd import SVD, randomized_svd

__all__ = [
    "CUR",
    "SVD",
    "Completion",
    "Cross",
    "FourierFeatures",
    "complete",
    "cross_approximation",
    "cur",
    "randomized_svd",
]
