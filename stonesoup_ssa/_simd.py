"""Eight numbers, or eight vectors, as one value that a kernel keeps in the processor's vector registers.

``Lanes`` holds eight numbers and ``Vectors`` eight 3-vectors. Arithmetic works lane by lane, and spreads a
plain number over ``Lanes`` and either over ``Vectors``. Both exist only inside kernels. The compiler does not
vectorise loops this short by itself; given these types, it uses whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
Lanes: TypeAlias = Any
Vectors: TypeAlias = Any

_REGISTER = ir.VectorType(ir.DoubleType(), WIDTH)
_TRIPLE = ir.ArrayType(_REGISTER, 3)
_INDEX = ir.IntType(32)
_FUSED = ("contract",)


class _Packed(types.Type):
    """The numba type of both."""


_LANES, _VECTORS = _Packed("Lanes"), _Packed("Vectors")


@register_model(_Packed)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER if kind == _LANES else _TRIPLE)


def aligned_rows(count: int) -> Any:
    """Zeros (count, ``WIDTH``) of which no row straddles two cache lines."""
    spare = np.zeros((count + 1) * WIDTH)
    start = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[start : start + count * WIDTH].reshape(count, WIDTH)


def _shuffle(builder: Any, register: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(register, register, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _registers(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The x, y and z registers of a value. Those of a number or of ``Lanes`` are all the same."""
    if kind == _VECTORS:
        return [builder.extract_value(value, axis) for axis in range(3)]
    if kind != _LANES:
        number = context.cast(builder, value, kind, types.float64)
        value = _shuffle(builder, builder.insert_element(_REGISTER(None), number, _INDEX(0)), [0] * WIDTH)
    return [value] * 3


def _lane_by_lane(operation: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [_registers(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
        if signature.return_type == _LANES:
            return operation(builder, *(registers[0] for registers in given))
        return cgutils.pack_array(builder, [operation(builder, *axis) for axis in zip(*given, strict=True)])

    return generate


def _define(instruction: str, *operators: Any) -> None:
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            packed = [kind for kind in kinds if isinstance(kind, _Packed)]
            if packed and all(isinstance(kind, _Packed | types.Float | types.Integer) for kind in kinds):
                return (_VECTORS if _VECTORS in packed else _LANES)(*kinds)
            return None

    generate = _lane_by_lane(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))
    for each in operators:
        infer_global(each)(type(Template.__name__, (Template,), {"key": each}))
        for pair in (_Packed, _Packed), (_Packed, types.Number), (types.Number, _Packed):
            lower_builtin(each, *pair)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@intrinsic
def sqrt(_: Any, lanes: Lanes) -> Lanes:
    """The square root of each lane."""

    def root(builder: Any, register: Any) -> Any:
        kind = ir.FunctionType(_REGISTER, [_REGISTER])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(function, [register])

    return _LANES(lanes), _lane_by_lane(root)


@intrinsic
def if_above(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Lanes:
    """In each lane, ``then`` if ``first`` is above ``second`` or either is NaN, and else ``otherwise``."""

    def select(builder: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_unordered(">", a, b), x, y)

    return _LANES(first, second, then, otherwise), _lane_by_lane(select)


@intrinsic
def filled(_: Any, number: Any) -> Lanes:
    """``number`` in every lane."""
    return _LANES(number), _lane_by_lane(lambda _, register: register)


@intrinsic
def vectors(_: Any, x: Any, y: Any, z: Any) -> Vectors:
    """Vectors from their coordinates, each a number or ``Lanes``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return cgutils.pack_array(builder, [_registers(context, builder, *pair)[0] for pair in pairs])

    return _VECTORS(x, y, z), generate


@intrinsic
def coordinates(_: Any, packed: Vectors) -> Any:
    """The x, y and z of ``Vectors``, as three ``Lanes``."""
    return types.UniTuple(_LANES, 3)(packed), lambda context, builder, signature, values: values[0]


@intrinsic
def dot(_: Any, first: Vectors, second: Vectors) -> Lanes:
    """The scalar product in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_registers(context, builder, value, _VECTORS) for value in values)
        x, y, z = (builder.fmul(*pair, flags=_FUSED) for pair in zip(a, b, strict=True))
        return builder.fadd(builder.fadd(x, y, flags=_FUSED), z, flags=_FUSED)

    return _LANES(first, second), generate


@intrinsic
def total(_: Any, packed: Any) -> Any:
    """The sum over the lanes, in every lane."""

    def add_up(builder: Any, register: Any) -> Any:
        for gap in 4, 2, 1:
            register = builder.fadd(register, _shuffle(builder, register, [i ^ gap for i in range(WIDTH)]))
        return register

    return packed(packed), _lane_by_lane(add_up)


@intrinsic
def lane(_: Any, lanes: Lanes, index: Any) -> Any:
    """The number in one lane."""
    return types.float64(lanes, index), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def with_lane(_: Any, lanes: Lanes, index: Any, number: Any) -> Lanes:
    """``lanes`` with the number in one lane replaced."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return _LANES(lanes, index, types.float64), generate


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _REGISTER.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Lanes:
    """A row of a contiguous float64 array (rows, ``WIDTH``)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, *values), align=8, typ=_REGISTER)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Lanes) -> Any:
    """Write a row of a contiguous float64 array (rows, ``WIDTH``)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, array, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


@intrinsic
def mix(_: Any, matrix: Any, packed: Any) -> Any:
    """Lane i of the result is the sum over j of ``matrix[j, i]`` times lane j."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [_row(context, builder, matrix, values[0], _INDEX(j)) for j in range(WIDTH)]
        rows = [builder.load(place, align=8, typ=_REGISTER) for place in places]

        def product(builder: Any, register: Any) -> Any:
            terms = [
                builder.fmul(row, _shuffle(builder, register, [j] * WIDTH), flags=_FUSED)
                for j, row in enumerate(rows)
            ]
            for j in range(2, WIDTH):  # two chains, which the processor runs side by side
                terms[j] = builder.fadd(terms[j - 2], terms[j], flags=_FUSED)
            return builder.fadd(terms[-2], terms[-1])

        return _lane_by_lane(product)(context, builder, packed(packed), values[1:])

    return packed(matrix, packed), generate
