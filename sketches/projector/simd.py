"""Inner products of a packed code with queries of 16-bit integers, in vector instructions.

A code is read as 16-bit words, sixteen at a time. Shifting them and masking gives one *plane*: one
coordinate from each word. A query is laid out in the same planes, so nothing is ever shuffled into
order. With AVX2 a plane takes a shift, a mask, a byte shuffle for uneven levels, and a multiply-add
for each query. Elsewhere the compiler picks the instructions. The sums are exact either way.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketches.projector.codes import CHUNK, LEVELS

_LANES = CHUNK // 2
_AHEAD = 1024
"""The words by which fetching runs ahead of a scan."""
_INDEX = ir.IntType(32)
_BYTES = ir.VectorType(ir.IntType(8), CHUNK)
_WORDS = ir.VectorType(ir.IntType(16), _LANES)
_SUMS = ir.VectorType(_INDEX, _LANES // 2)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def products(_: Any, bits: Any, width: Any, codes: Any, row: Any, planes: Any) -> Any:
    """For each of the first `width` queries of `planes`, the sum of query x height over a code.

    A height is half of what a level is above the lowest. `bits` and `width` are constants, and
    `planes` is contiguous, with the shape (queries, 16 / bits, words of a code).
    """
    if not (isinstance(bits, types.IntegerLiteral) and isinstance(width, types.IntegerLiteral)):
        return None
    step, count = bits.literal_value, width.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        packed, queries = (
            context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (2, 4)
        )
        has_avx2 = "+avx2" in context.codegen().magic_tuple()[2].split(",")
        words = builder.extract_value(queries.shape, 2)
        code = builder.gep(
            builder.bitcast(packed.data, _WORDS.element.as_pointer()),
            [builder.mul(arguments[3], words)],
        )
        sums = [cgutils.alloca_once_value(builder, _SUMS(None)) for _ in range(count)]
        with cgutils.for_range_slice(builder, words.type(0), words, words.type(_LANES)) as (at, _):
            chunk = _load(builder, code, at)
            _prefetch(builder, builder.gep(code, [builder.add(at, words.type(_AHEAD))]))
            for plane in range(16 // step):
                shifted = builder.lshr(chunk, _WORDS([plane * step] * _LANES))
                masked = builder.and_(shifted, _WORDS([2**step - 1] * _LANES))
                heights = _heights(builder, masked, step, has_avx2)
                for query, total in enumerate(sums):
                    start = builder.mul(words, words.type(query * 16 // step + plane))
                    factors = _load(builder, queries.data, builder.add(start, at))
                    terms = _multiply_add(builder, heights, factors, has_avx2)
                    builder.store(builder.add(builder.load(total), terms), total)
        totals = [
            _call(builder, "llvm.vector.reduce.add.v8i32", _INDEX, builder.load(total))
            for total in sums
        ]
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.int32, count)(bits, width, codes, types.int64, planes), generate


def _load(builder: Any, words: Any, at: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(words, [at]), _WORDS.as_pointer()), align=1)


def _prefetch(builder: Any, address: Any) -> None:
    """For reading data. An address past the end of an array does no harm."""
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INDEX(0), _INDEX(3), _INDEX(1))


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _heights(builder: Any, codes: Any, bits: int, has_avx2: bool) -> Any:
    heights = (LEVELS[bits] - LEVELS[bits][0]) // 2
    if (np.diff(heights) == 1).all():
        return codes
    if has_avx2:  # Each word's high byte is 0, and so is the height that it looks up.
        table, places = _BYTES(np.resize(heights, CHUNK).tolist()), builder.bitcast(codes, _BYTES)
        return builder.bitcast(
            _call(builder, "llvm.x86.avx2.pshuf.b", _BYTES, table, places), _WORDS
        )
    total = _WORDS(None)
    for code, rise in enumerate(np.diff(heights).tolist()):
        passed = builder.sext(builder.icmp_signed(">", codes, _WORDS([code] * _LANES)), _WORDS)
        total = builder.add(total, builder.and_(passed, _WORDS([rise] * _LANES)))
    return total


def _multiply_add(builder: Any, these: Any, those: Any, has_avx2: bool) -> Any:
    """The products of words, added in neighbouring pairs."""
    if has_avx2:
        return _call(builder, "llvm.x86.avx2.pmadd.wd", _SUMS, these, those)
    wide = ir.VectorType(_INDEX, _LANES)
    terms = builder.mul(builder.sext(these, wide), builder.sext(those, wide))
    even, odd = (
        builder.shuffle_vector(terms, terms, _SUMS(list(range(first, _LANES, 2))))
        for first in (0, 1)
    )
    return builder.add(even, odd)
