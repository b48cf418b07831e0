"""Signals that are made of a few waves: their cycles, tones and terms, from few samples."""

from sketches.signals.aliasing import Tones, sparse_fft
from sketches.signals.cycles import Period, Periods, periods
from sketches.signals.expansions import Expansion, fit_sparse

__all__ = ["Expansion", "Period", "Periods", "Tones", "fit_sparse", "periods", "sparse_fft"]
