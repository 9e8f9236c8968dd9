"""A strip: successive numbers of a matrix's row, held in SIMD registers inside a numba kernel.

Strips add and multiply with each other and with plain numbers. Their width is fixed when compiling, and what
lies past the end of a row is neither read nor written.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numba
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from cisar_core.kernels.lane_codegen import FUSE

Strip = Any  # exists only in compiled code
intrinsic: Callable[..., Any] = extending.intrinsic
INDEX = ir.IntType(32)


def _has_avx512() -> bool:
    config: Any = numba.config
    if config.CPU_NAME:
        return config.CPU_NAME == "x86-64-v4"
    return config.ENABLE_AVX and bool(binding.get_host_cpu_features().get("avx512f"))


NARROW = 8  # the same on every processor, since it sets the order of a dot product's sum
WIDE = 32 if _has_avx512() else NARROW  # four such strips take half of the registers
MEDIUM = 16  # for what is left of a row after those
ALIGNED = 4  # rows whose length is a multiple of this never split a register between two cache lines


class StripType(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Strip({width})")


@register_model(StripType)
class _StripModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StripType) -> None:
        super().__init__(manager, kind, kind.vector)


def _repeated(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), None), value, INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INDEX, width), None))


def _arithmetic(instruction: str, *functions: Callable[..., Any]) -> None:
    def typer(left: types.Type, right: types.Type) -> types.Type | None:
        return right if isinstance(right, StripType) and left in (right, types.float64) else None

    def lower(_context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        left, right = args
        if signature.args[0] == types.float64:
            left = _repeated(builder, left, signature.return_type.width)
        return getattr(builder, instruction)(left, right, flags=FUSE)

    for function in functions:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, StripType, StripType)(lower)
        lower_builtin(function, types.Float, StripType)(lower)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fmul", operator.mul)


@intrinsic(prefer_literal=True)
def blank(_typing: Any, width: Any) -> Any:
    """Zeros."""
    kind = StripType(width.literal_value)
    return kind(width), lambda *_: ir.Constant(kind.vector, None)


def _has_rows(array: Any) -> bool:
    """A block cut from a matrix has the layout "A", and is taken on trust. It must not be transposed."""
    return array.dtype == types.float64 and (array.layout == "C" or (array.layout, array.ndim) == ("A", 2))


def _place(context: Any, builder: Any, signature: Any, args: Any, kind: StripType) -> tuple[ir.Value, ...]:
    """The address of `array[index]`, and a mask of the `count` places from there on."""
    (array, index), (values, places, count) = signature.args[:2], args[:3]
    items = zip(cgutils.unpack_tuple(builder, places), index, strict=True)
    start = [context.cast(builder, item, of, types.intp) for item, of in items]
    view = context.make_array(array)(context, builder, values)
    address = cgutils.get_item_pointer(context, builder, array, view, start)
    lanes = ir.Constant(ir.VectorType(INDEX, kind.width), list(range(kind.width)))
    mask = builder.icmp_signed("<", lanes, _repeated(builder, builder.trunc(count, INDEX), kind.width))
    return builder.bitcast(address, kind.vector.as_pointer()), mask


def _masked_load(builder: Any, kind: StripType, address: ir.Value, mask: ir.Value) -> ir.Value:
    args = address, INDEX(8), mask, kind.vector(None)
    signature = ir.FunctionType(kind.vector, [arg.type for arg in args])
    name = f"llvm.masked.load.v{kind.width}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


@intrinsic(prefer_literal=True)
def read(_typing: Any, array: Any, index: Any, count: Any, width: Any) -> Any:
    """At most `count` numbers along the row from `array[index]` on, and then zeros."""
    if not _has_rows(array):
        return None
    kind = StripType(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        return _masked_load(builder, kind, *_place(context, builder, signature, args, kind))

    return kind(array, index, types.intp, width), generate


def _part(builder: Any, values: ir.Value, first: int, width: int) -> ir.Value:
    places = [min(place, values.type.count - 1) for place in range(first, first + width)]
    return builder.shuffle_vector(values, values, ir.VectorType(INDEX, width)(places))


def _store_first(builder: Any, values: ir.Value, address: ir.Value, count: ir.Value) -> None:
    """By the binary digits of `count`. A masked store is many times slower on AMD's older processors."""
    address = builder.bitcast(address, ir.DoubleType().as_pointer())
    for width in (1 << power for power in reversed(range((values.type.count - 1).bit_length()))):
        digit = builder.and_(count, count.type(width))
        is_set, first = builder.icmp_unsigned("!=", digit, count.type(0)), _part(builder, values, 0, width)
        with builder.if_then(is_set):
            builder.store(first, builder.bitcast(address, first.type.as_pointer()), align=8)
        values = builder.select(is_set, _part(builder, values, width, width), first)
        address = builder.gep(address, [digit])


@intrinsic
def write(_typing: Any, array: Any, index: Any, count: Any, strip: Any) -> Any:
    """The reverse of `read`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        address, _ = _place(context, builder, signature, args, strip)
        with builder.if_else(builder.icmp_signed(">=", args[2], args[2].type(strip.width))) as (whole, part):
            with whole:
                builder.store(args[3], address, align=8)
            with part:
                _store_first(builder, args[3], address, args[2])
        return context.get_dummy_value()

    return (types.none(array, index, types.intp, strip), generate) if _has_rows(array) else None


@intrinsic
def summed(_typing: Any, strip: Any) -> Any:
    """The sum of its numbers, by halves."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> ir.Value:
        values, width = args[0], strip.width
        while width := width // 2:
            values = builder.fadd(_part(builder, values, 0, width), _part(builder, values, width, width))
        return builder.extract_element(values, INDEX(0))

    return types.float64(strip), generate


@intrinsic
def turned(_typing: Any, strips: Any) -> Any:
    """The transpose of a square, which is given as a tuple of its rows."""
    width = len(strips)

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> ir.Value:
        rows, columns = cgutils.unpack_tuple(builder, args[0]), [strips.dtype.vector(None)] * width
        for j, (i, row) in product(range(width), enumerate(rows)):
            columns[j] = builder.insert_element(columns[j], builder.extract_element(row, INDEX(j)), INDEX(i))
        return context.make_tuple(builder, strips, columns)

    return (strips(strips), generate) if width == strips.dtype.width else None
