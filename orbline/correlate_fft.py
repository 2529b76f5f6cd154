"""Overlap-save correlation, on a Fourier transform whose every instruction works on eight values.

The transform is Stockham's, in passes of radix 8 and 4, so nothing is ever reordered. It multiplies its two inputs as
it reads them. Complex arrays have the shape (2, size): real parts, then imaginary ones. Numba does not vectorise such
loops, so the butterflies are written as LLVM vector code, which LLVM fits to any processor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import njit, types
from numba.extending import intrinsic

LEAST_SIZE = 256
_LANES = 8
_WEAVE = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
_HALVES = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)
_FUSED = ("contract",)


@lru_cache(maxsize=8)
def tables(size: int, kind: type) -> np.ndarray:
    """The roots of unity, the first pass's twiddle factors, and ones. `size` is a power of two from LEAST_SIZE up."""
    turns = np.array([np.arange(size), np.outer(np.arange(8), np.arange(size // 8)).ravel(), np.zeros(size)])
    angles = 2 * np.pi / size * turns
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(kind)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def add_correlations(
    shapes: np.ndarray,
    rows: np.ndarray,
    offsets: np.ndarray,
    samples: np.ndarray,
    scales: np.ndarray,
    pairs: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Add to each shape's row its scaled products with the windows from its offset on, within these pairs of blocks.

    The samples must be finite. It works in the table's precision, and returns how many transforms it took.
    """
    size, length, count = table.shape[2], shapes.shape[1], sums.shape[1]
    step, transforms = size - length + 1, len(pairs) + len(shapes)
    space = np.empty((len(pairs) + 4, 2, size), table.dtype)
    source, kernel, result, spare, ones = space[-1], space[-2], space[-3], space[-4], table[2]
    for number in range(len(pairs)):
        # Between two conjugations, the inverse transform is the forward one.
        _fill(source[0], samples[2 * pairs[number] * step :], 1.0)
        _fill(source[1], samples[(2 * pairs[number] + 1) * step :], -1.0)
        transform(source, ones, table, space[number], spare)
        imaginary = space[number, 1]
        for i in range(size):
            imaginary[i] = -imaginary[i]
    _fill(source[1], samples[:0], 0.0)
    for leg in range(len(shapes)):
        _fill(source[0], shapes[leg], 1 / size)
        transform(source, ones, table, kernel, spare)
        offset, total = offsets[leg], sums[rows[leg]]
        for number in range(len(pairs)):
            first = 2 * pairs[number] * step
            if offset - 2 * step < first < offset + count:
                transform(space[number], kernel, table, result, spare)
                transforms += 1
                for part in range(2):
                    start = first + part * step
                    low, high = max(start, offset), min(start + step, offset + count)
                    if low < high:
                        _accumulate(total[low - offset : high - offset], result[part, low - start :], scales[low:])
    return transforms


@njit(nogil=True, fastmath=True)
def _accumulate(out: np.ndarray, values: np.ndarray, scales: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += min(max(np.float32(values[i]) * scales[i], np.float32(-1)), np.float32(1))


@njit(nogil=True)
def _fill(target: np.ndarray, values: np.ndarray, factor: float) -> None:
    count = min(len(values), len(target))
    for i in range(count):
        target[i] = factor * values[i]
    rest = target[count:]
    for i in range(len(rest)):
        rest[i] = 0


@njit(cache=True, nogil=True, error_model="numpy")
def transform(one: np.ndarray, other: np.ndarray, table: np.ndarray, out: np.ndarray, spare: np.ndarray) -> None:
    """The inverse transform of the product of two arrays, not divided by the size."""
    size, roots, twiddles = one.shape[1], table[0], table[1]
    passes = 1
    while 8**passes < size:
        passes += 1
    here, there = (out, spare) if passes % 2 else (spare, out)
    for at in range(0, size // 8, _LANES):
        _first_butterfly(one, other, twiddles, here, at)  # type: ignore[call-arg]
    stride = 8
    while stride < size:
        if size == 4 * stride or size == 16 * stride:
            for base in range(0, size // 4, stride):
                for at in range(base, base + stride, _LANES):
                    _butterfly(here, roots, there, at, base, stride, 4)  # type: ignore[call-arg]
            stride *= 4
        else:
            for base in range(0, size // 8, stride):
                for at in range(base, base + stride, _LANES):
                    _butterfly(here, roots, there, at, base, stride, 8)  # type: ignore[call-arg]
            stride *= 8
        here, there = there, here


@intrinsic
def _first_butterfly(_: Any, one: Any, other: Any, twiddles: Any, out: Any, at: Any) -> Any:
    """The lanes are eight neighbouring butterflies, so their results are transposed on the way out."""

    def emit(context: Any, code: ir.IRBuilder, signature: Any, arguments: Sequence[Any]) -> None:
        one, other, twiddles, out = (_Array(context, code, signature.args[i], arguments[i]) for i in range(4))
        at = arguments[4]
        places = _steps(code, at, code.udiv(one.size, at.type(8)), 8)
        first, *rest = _dft([one.load(place) * other.load(place) for place in places])
        rows = [first, *(value * twiddles.load(place) for value, place in zip(rest, places[1:], strict=True))]
        for apart, masks in (2, _WEAVE), (1, _WEAVE), (4, _HALVES):
            for i in (i for i in range(8) if not i & apart):
                rows[i], rows[i + apart] = (rows[i].shuffled(rows[i + apart], mask) for mask in masks)
        for place, row in zip(_steps(code, code.mul(at, at.type(8)), at.type(_LANES), 8), rows, strict=True):
            out.store(place, row)

    return types.void(one, other, twiddles, out, types.intp), emit


@intrinsic(prefer_literal=True)
def _butterfly(_: Any, source: Any, roots: Any, out: Any, at: Any, base: Any, stride: Any, radix: Any) -> Any:
    """All lanes share their twiddle factors, which are the powers of root number `base`."""

    def emit(context: Any, code: ir.IRBuilder, signature: Any, arguments: Sequence[Any]) -> None:
        source, roots, out = (_Array(context, code, signature.args[i], arguments[i]) for i in range(3))
        (at, base, stride), count = arguments[3:6], radix.literal_value
        values = _dft([source.load(i) for i in _steps(code, at, code.udiv(source.size, at.type(count)), count)])
        places = _steps(code, code.add(at, code.mul(base, at.type(count - 1))), stride, count)
        out.store(places[0], values[0])
        with code.if_else(code.icmp_signed("==", base, at.type(0))) as (plain, turned):
            with plain:
                for place, value in zip(places[1:], values[1:], strict=True):
                    out.store(place, value)
            with turned:
                for place, value, root in zip(places[1:], values[1:], _steps(code, base, base, count - 1), strict=True):
                    out.store(place, value * roots.spread(root))

    return types.void(source, roots, out, types.intp, types.intp, types.intp, radix), emit


@dataclass(frozen=True)
class _Lanes:
    """Eight complex values in the code being written. Arithmetic on them writes its instructions."""

    code: ir.IRBuilder
    real: ir.Value
    imag: ir.Value

    def __add__(self, other: "_Lanes") -> "_Lanes":
        add = self.code.fadd
        return _Lanes(self.code, add(self.real, other.real, flags=_FUSED), add(self.imag, other.imag, flags=_FUSED))

    def __sub__(self, other: "_Lanes") -> "_Lanes":
        sub = self.code.fsub
        return _Lanes(self.code, sub(self.real, other.real, flags=_FUSED), sub(self.imag, other.imag, flags=_FUSED))

    def __mul__(self, other: "_Lanes") -> "_Lanes":
        return self._scaled(other.real) + self._times_i()._scaled(other.imag)

    def turned(self, eighths: int) -> "_Lanes":
        if eighths >= 2:
            return self.turned(eighths - 2)._times_i()
        return (self + self._times_i())._scaled(self.real.type([0.5**0.5] * _LANES)) if eighths else self

    def shuffled(self, other: "_Lanes", mask: Sequence[int]) -> "_Lanes":
        order, shuffle = ir.VectorType(ir.IntType(32), _LANES)(list(mask)), self.code.shuffle_vector
        return _Lanes(self.code, shuffle(self.real, other.real, order), shuffle(self.imag, other.imag, order))

    def _times_i(self) -> "_Lanes":
        return _Lanes(self.code, self.code.fneg(self.imag), self.real)

    def _scaled(self, factor: ir.Value) -> "_Lanes":
        return _Lanes(self.code, *(self.code.fmul(part, factor, flags=_FUSED) for part in (self.real, self.imag)))


class _Array:
    """A contiguous complex array in the code being written."""

    def __init__(self, context: Any, code: ir.IRBuilder, kind: Any, value: ir.Value) -> None:
        array = context.make_array(kind)(context, code, value)
        self._code, self.size = code, code.extract_value(array.shape, 1)
        self._parts = array.data, code.gep(array.data, [self.size])
        self._vector = ir.VectorType(context.get_data_type(kind.dtype), _LANES)

    def load(self, at: ir.Value) -> _Lanes:
        return _Lanes(self._code, *(self._code.load(pointer, align=4) for pointer in self._pointers(at)))

    def store(self, at: ir.Value, value: _Lanes) -> None:
        for pointer, part in zip(self._pointers(at), (value.real, value.imag), strict=True):
            self._code.store(part, pointer, align=4)

    def spread(self, at: ir.Value) -> _Lanes:
        """One value in all lanes."""
        code = self._code
        values = (code.load(code.gep(part, [at])) for part in self._parts)
        first = _Lanes(code, *(code.insert_element(self._vector(None), value, at.type(0)) for value in values))
        return first.shuffled(first, [0] * _LANES)

    def _pointers(self, at: ir.Value) -> list[ir.Value]:
        return [self._code.bitcast(self._code.gep(part, [at]), self._vector.as_pointer()) for part in self._parts]


def _steps(code: ir.IRBuilder, first: ir.Value, stride: ir.Value, count: int) -> list[ir.Value]:
    return [code.add(first, code.mul(stride, stride.type(i))) for i in range(count)]


def _dft(values: list[_Lanes]) -> list[_Lanes]:
    """The inverse transform of up to eight values."""
    if len(values) == 1:
        return values
    odd = [value.turned(8 * i // len(values)) for i, value in enumerate(_dft(values[1::2]))]
    pairs = list(zip(_dft(values[::2]), odd, strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]
