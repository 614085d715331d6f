"""Vectors of 64 bytes for numba: their types, their operators, and how to define further operations.

LLVM maps a vector to one AVX-512 register, two of AVX2 or four of NEON. `+ - * & | ^ << >> < ==` act on each
element, and the right operand may be a plain integer. Elements wrap round, and `>>` fills with zeros.
AVX2 compares only signed elements, so `<` does too.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

VECTOR_BYTES = 64


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int, count: int = 0) -> None:
        self.bits, self.count = bits, count or 8 * VECTOR_BYTES // bits
        super().__init__(name=f"vector{self.count}x{bits}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.count)

    @property
    def mask(self) -> "VectorType":
        return VectorType(1, self.count)


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


class Emitter:
    """Emits the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds, self.arguments = context, builder, signature.args, arguments

    def integer(self, position: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.arguments[position], self.kinds[position], kind)

    def vector(self, position: int, kind: VectorType) -> Any:
        """An argument, which is repeated in each element if it is an integer."""
        if isinstance(self.kinds[position], VectorType):
            return self.arguments[position]
        value = self.integer(position, types.Integer.from_bitwidth(kind.bits, signed=False))
        first = self.builder.insert_element(kind.llvm(ir.Undefined), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))

    def pointer(self, target: Any) -> Any:
        """The first two arguments, a contiguous array and a flat index, as a pointer to `target`."""
        array = self.context.make_array(self.kinds[0])(self.context, self.builder, self.arguments[0])
        index = self.integer(1, types.int64)
        if self.context.enable_boundscheck:
            items = self.context.get_abi_sizeof(target) * 8 // self.kinds[0].dtype.bitwidth
            for edge in (index, self.builder.add(index, index.type(max(items - 1, 0)))):
                cgutils.do_boundscheck(self.context, self.builder, edge, array.nitems)
        return self.builder.bitcast(self.builder.gep(array.data, [index]), target.as_pointer())

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)


def operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits instructions, given an `Emitter` and operands, into one for kernels.

    `result` is a type, or the position of the operand whose type it shares.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = emit(Emitter(context, builder, signature, arguments), *arguments)
            return context.get_dummy_value() if result is types.void else value

        def typed(*operands: Any) -> Any:
            return (operands[result] if isinstance(result, int) else result)(*operands), lower

        typers = (
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
            lambda _, a, b, c, d: typed(a, b, c, d),
        )
        return intrinsic(typers[emit.__code__.co_argcount - 2])  # type: ignore[no-any-return]

    return define


def _define_operator(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        if isinstance(a, VectorType) and (a == b or isinstance(b, types.Integer)):
            return a.mask if compares else a
        return None

    def lower(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return emit(builder, pair[0], Emitter(context, builder, signature, pair).vector(1, signature.args[0]))

    type_callable(function)(lambda _: typer)
    for right in (VectorType, types.Integer):
        lower_builtin(function, VectorType, right)(lower)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define_operator(getattr(operator, _name), getattr(ir.IRBuilder, _name))
_define_operator(operator.lshift, ir.IRBuilder.shl)
_define_operator(operator.rshift, ir.IRBuilder.lshr)
_define_operator(operator.lt, lambda builder, a, b: builder.icmp_signed("<", a, b), compares=True)
_define_operator(operator.eq, lambda builder, a, b: builder.icmp_signed("==", a, b), compares=True)
