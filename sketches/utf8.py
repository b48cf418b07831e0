"""Finds the spans of a buffer that are not UTF-8."""

import numpy as np

from sketches.compiler import kernel, signed
from sketches.items import Bytes, Offsets


@kernel
def first_flaws(data: Bytes, starts: Offsets, ends: Offsets, lowest: int) -> Offsets:
    """For each span, the first byte that is below `lowest` or begins no character, or else -1."""
    flaws = np.full(len(starts), -1, np.int64)
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        while at < end:
            lead = signed(data[np.uint64(at)])
            size = 1 + (lead >= 0xC2) + (lead >= 0xE0) + (lead >= 0xF0)
            is_valid = (lowest <= lead < 0x80 or 0xC2 <= lead <= 0xF4) and at + size <= end
            # The second byte also rules out long forms, surrogates and what is past U+10FFFF.
            low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
            high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
            for place in range(1, size if is_valid else 0):
                is_valid = is_valid and low <= data[np.uint64(at + place)] <= high
                low, high = 0x80, 0xBF
            if not is_valid:
                flaws[row] = lead
                break
            at += size
    return flaws
