"""The mathematics of a Morris register: adding to it, merging it, and reading it.

A register at X rises on an event with probability q^X, where q = 1/(1+a) = exp(-rate). Each
function that needs chance takes a 64-bit `salt`, and is a pure function of its arguments.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sketches.compiler import inlined, kernel, signed
from sketches.primitives import GOLDEN, mix

Words = NDArray[np.uint64]

# A sum of waits is drawn at once only where it is close to normal, which takes many waits and a
# large variance, and where it stops this many standard deviations short of the events left.
_MANY_WAITS = 256
_LARGE_VARIANCE = 400.0
_MARGIN = 12.0

_NEGLIGIBLE = 1e-18


@inlined
def _uniform(salt: np.uint64, draw: int) -> float:
    """Draw number `draw` of the stream `salt`, strictly between 0 and 1."""
    return (float(mix(salt + np.uint64(draw) * GOLDEN) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def cumulants(register: int, steps: int, rate: float) -> tuple[float, float, float]:
    """The first three cumulants of the number of events that raise `register` by `steps`."""
    first = math.exp(rate * register) * math.expm1(rate * steps) / math.expm1(rate)
    second = math.exp(2 * rate * register) * math.expm1(2 * rate * steps) / math.expm1(2 * rate)
    third = math.exp(3 * rate * register) * math.expm1(3 * rate * steps) / math.expm1(3 * rate)
    return first, second - first, 2 * third - 3 * second + first


@kernel
def _leap(register: int, events: float, rate: float) -> int:
    """How many steps `events` are all but sure to pay for."""
    if events < _MANY_WAITS:
        return 0
    expected = int(math.log1p(events * math.exp(-rate * register) * math.expm1(rate)) / rate)
    if expected < _MANY_WAITS:
        return 0
    spare = events - _MARGIN * math.sqrt(max(cumulants(register, expected, rate)[1], 0.0))
    if spare <= 0:
        return 0
    return int(math.log1p(spare * math.exp(-rate * register) * math.expm1(rate)) / rate)


@kernel
def _add(register: int, events: float, rate: float, salt: np.uint64) -> int:
    """The register after so many more events, by drawing the geometric wait for each step."""
    draw = 0
    while rate * _MANY_WAITS < 1:  # In a larger base a few last waits dominate any sum.
        steps = _leap(register, events, rate)
        mean, variance, third = cumulants(register, steps, rate)
        if steps < _MANY_WAITS or variance < _LARGE_VARIANCE:
            break
        draw += 2
        radius = math.sqrt(-2 * math.log(_uniform(salt, draw - 1)))
        normal = radius * math.cos(2 * math.pi * _uniform(salt, draw))
        skewed = normal * math.sqrt(variance) + (normal * normal - 1) * third / (6 * variance)
        events -= np.floor(mean + skewed + 0.5)
        register += steps
    while events >= 1:
        draw += 1
        chance, uniform = math.exp(-rate * register), _uniform(salt, draw)
        events -= 1 if uniform <= chance else np.ceil(math.log1p(-uniform) / math.log1p(-chance))
        register += events >= 0
    return register


@kernel
def _odds(left: int, right: int, lost: int, side: int, rate: float) -> float:
    """P(a merge loses `lost` + `side` steps) / P(it loses `lost`), for a `side` of 1 or -1."""
    fewer = min(lost, lost + side)
    if not 0 <= fewer < min(left, right):
        return 0.0
    kept = math.expm1(rate * (left - fewer)) * math.expm1(rate * (right - fewer))
    rising = kept / (math.expm1(rate) - math.expm1(-rate * fewer))
    return rising if side > 0 else 1 / rising


@kernel
def _likeliest_loss(left: int, right: int, rate: float) -> int:
    low, high = 0, min(left, right)
    while low < high:
        middle = (low + high) // 2
        if _odds(left, right, middle, 1, rate) > 1:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _merge(left: int, right: int, rate: float, salt: np.uint64) -> int:
    """The register of both streams.

    Replaying step j of one register into the other, at X, raises it with probability q^(X-j).
    The number of steps lost on the way has a log-concave law with known `_odds`. So it is drawn
    without the replay, by rejection under a roof that is flat near the mode and then decays.
    """
    mode = _likeliest_loss(left, right, rate)
    flat, decay = 0, 1.0
    while decay * (flat + 1) > flat + 0.5:
        flat = 2 * flat + 1
        above = _odds(left, right, mode + flat, 1, rate)
        decay = max(above, _odds(left, right, mode - flat, -1, rate))
    draw = 0
    while True:
        draw += 4
        side = 1 if _uniform(salt, draw) < 0.5 else -1
        distance = int(_uniform(salt, draw + 1) * (flat + 1 / (1 - decay)))
        height, chance = _uniform(salt, draw + 2), 1.0
        if distance >= flat:
            beyond = int(math.log(_uniform(salt, draw + 3)) / math.log(decay)) if decay else 0
            distance, height = flat + beyond, height * math.pow(decay, float(beyond))
        for step in range(distance):
            chance *= _odds(left, right, mode + side * step, side, rate)
        if height < chance and (distance > 0 or side > 0):
            return left + right - mode - side * distance


REGISTER_FLAG = 1 << 63
_FLAG = np.uint64(REGISTER_FLAG)


@kernel
def advance(register: int, moves: Words, rate: float, limit: int) -> int:
    """The register after `moves`, or more than `limit` if it or a move passes that.

    A move is two words: a number of events, or `REGISTER_FLAG` plus a register; and a salt.
    """
    for at in range(0, len(moves) - 1, 2):
        amount, salt = signed(moves[at] & ~_FLAG), mix(moves[at + 1])
        if not moves[at] & _FLAG:
            register = _add(register, float(amount), rate, salt)
        elif amount <= limit:
            register = _merge(register, amount, rate, salt)
        else:
            return limit + 1
        if register > limit:
            break
    return register


@lru_cache(maxsize=16_384)
def read(register: int, rate: float, confidence: float) -> tuple[float, int, int]:
    """The unbiased estimate of the count, and the least and greatest counts that fit.

    The count lies from the event that raised the register to the one before it next rises. So
    the interval runs from a low quantile of the one to a high quantile of the other.
    """
    tail = (1 - confidence) / 2
    lower = register + _misses(register, rate, tail, above=False)
    upper = register + _misses(register + 1, rate, tail, above=True)
    estimate = math.expm1(rate * register) / math.expm1(rate)
    return min(max(estimate, lower), upper), lower, upper


def _misses(register: int, rate: float, tail: float, *, above: bool) -> int:
    """A quantile of how many events are passed over until the register is reached."""
    events, variance, third = cumulants(0, register, rate)
    mean = events - register
    if variance < _LARGE_VARIANCE:
        law = _law_of_misses(register, rate, int(mean + 16 * math.sqrt(max(variance, 0))) + 24)
        if above:
            return len(law) - 1 - int(law[::-1].cumsum().searchsorted(tail, "right"))
        return int(law.cumsum().searchsorted(tail, "right"))
    # A gamma law with the same three cumulants, by the cube root of Wilson and Hilferty.
    normal = -float(ndtri(tail)) if above else float(ndtri(tail))
    bend = third / variance**1.5 / 6
    normal *= 1 + (bend * normal) ** 2 / 3  # The true law's tails are a little heavier.
    deviations = ((1 + bend * (normal - bend)) ** 3 - 1) / (3 * bend)
    return max(round(mean + deviations * math.sqrt(variance)), 0)


@kernel
def _law_of_misses(register: int, rate: float, size: int) -> NDArray[np.float64]:
    """The chances of 0 to `size` - 1 misses: a sum of geometric laws, by Panjer's recursion."""
    power_sums, terms = np.zeros(size), 1
    for step in range(1, register):
        miss = -math.expm1(-rate * step)
        power, terms = miss, 1
        while terms < size and power > _NEGLIGIBLE:
            power_sums[terms] += power
            power *= miss
            terms += 1
    law = np.zeros(size)
    law[0] = math.exp(-rate * register * (register - 1) / 2)
    for misses in range(1, size):
        total = 0.0
        for term in range(1, min(terms, misses + 1)):
            total += power_sums[term] * law[misses - term]
        law[misses] = total / misses
    return law
