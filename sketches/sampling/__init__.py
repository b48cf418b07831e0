"""What random choice is good for: a robust mean, an integral, and two halves that match."""

from sketches.sampling.discrepancy import Halves, balance
from sketches.sampling.integration import integrate
from sketches.sampling.means import median_of_means

__all__ = ["Halves", "balance", "integrate", "median_of_means"]
