"""The code of what jit/vector_memory.py declares."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from streamcall.jit.compiler.vector_type import INDEX, VectorType
from streamcall.jit.toolchain import host_features
from streamcall.processors import WIDTH

_WORD = ir.IntType(64)
_PER_PERMUTE = 2 * WIDTH


class _Place:
    """Makes the code that reaches an array's elements from ``at`` on."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, at: Any) -> None:
        assert kind.layout == "C"
        self._context, self._builder, self._at = context, builder, at
        self._array = context.make_array(kind)(context, builder, array)
        self.element = self._array.data.type.pointee
        self.vector = ir.VectorType(self.element, WIDTH)

    def pointer(self, count: int) -> Any:
        if config.BOUNDSCHECK:
            for index in (self._at, self._builder.add(self._at, _WORD(count - 1))):
                cgutils.do_boundscheck(self._context, self._builder, index, self._array.nitems)
        return self.unchecked(count)

    def unchecked(self, count: int) -> Any:
        first = self._builder.gep(self._array.data, [self._at])
        return first if count == 1 else self._builder.bitcast(first, self.vector.as_pointer())

    def is_inside(self) -> Any:
        builder = self._builder
        room = builder.sub(self._array.nitems, _WORD(WIDTH - 1))
        return builder.icmp_unsigned("<", self._at, _clipped(builder, room, _WORD(0), room))

    def copy_inside(self, vector: Any, *, to_array: bool) -> None:
        """Between the array and the memory of a ``vector``, for the steps that lie in the array."""
        builder, size = self._builder, self._context.get_abi_sizeof(self.element)
        pointers = [builder.bitcast(one, cgutils.voidptr_t) for one in (self._array.data, vector)]
        arguments = [*pointers, self._array.nitems, self._at]
        builder.call(_copier(builder.module, size, to_array), arguments)


def _copier(module: Any, size: int, to_array: bool) -> Any:
    """A function of its own, or LLVM would move its arithmetic into loops that seldom need it."""
    name = f"streamcall_{'store' if to_array else 'load'}_inside_{size}"
    if name in module.globals:
        return module.globals[name]
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * 2 + [_WORD] * 2)
    function = ir.Function(module, kind, name)
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    function.attributes.add("cold")
    builder, (data, vector, items, at) = ir.IRBuilder(function.append_basic_block()), function.args
    first = _clipped(builder, builder.neg(at), _WORD(0), _WORD(WIDTH))
    end = _clipped(builder, builder.sub(items, at), first, _WORD(WIDTH))
    own = builder.gep(data, [builder.mul(builder.add(at, first), _WORD(size))])
    other = builder.gep(vector, [builder.mul(first, _WORD(size))])
    if not to_array:
        cgutils.memset(builder, vector, _WORD(WIDTH * size), 0)
    target, source = (own, other) if to_array else (other, own)
    cgutils.raw_memcpy(builder, target, source, builder.sub(end, first), size)
    builder.ret_void()
    return function


def _clipped(builder: Any, value: Any, low: Any, high: Any) -> Any:
    value = builder.select(builder.icmp_signed("<", value, high), value, high)
    return builder.select(builder.icmp_signed(">", value, low), value, low)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    place = _Place(context, builder, signature.args[0], *arguments[:2])
    count = WIDTH if isinstance(signature.return_type, VectorType) else 1
    return builder.load(place.pointer(count), align=1)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    return VectorType(array.dtype)(array, types.intp), _load


@intrinsic
def load_like(typing: Any, array: Any, at: Any, like: Any) -> Any:
    kind = VectorType(array.dtype) if isinstance(like, VectorType) else array.dtype
    return kind(array, types.intp, like), _load


@intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _Place(context, builder, array, *arguments[:2])
        builder.store(arguments[2], place.pointer(WIDTH), align=1)

    return types.void(array, types.intp, VectorType(array.dtype)), generate


@intrinsic
def load_inside(typing: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _Place(context, builder, array, *arguments)
        result, scratch = (cgutils.alloca_once(builder, place.vector) for _ in range(2))
        with builder.if_else(place.is_inside(), likely=True) as (whole, in_part):
            with whole:
                builder.store(builder.load(place.unchecked(WIDTH), align=1), result)
            with in_part:
                place.copy_inside(scratch, to_array=False)
                builder.store(builder.load(scratch), result)
        return builder.load(result)

    return VectorType(array.dtype)(array, types.intp), generate


@intrinsic
def store_inside(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, values = _Place(context, builder, array, *arguments[:2]), arguments[2]
        with builder.if_else(place.is_inside(), likely=True) as (whole, in_part):
            with whole:
                builder.store(values, place.unchecked(WIDTH), align=1)
            with in_part:
                scratch = cgutils.alloca_once(builder, place.vector)
                builder.store(values, scratch)
                place.copy_inside(scratch, to_array=True)

    return types.void(array, types.intp, VectorType(array.dtype)), generate


@intrinsic(prefer_literal=True)
def look_up(typing: Any, array: Any, at: Any, index: Any, size: Any) -> Any:
    assert size.literal_value % _PER_PERMUTE == 0

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, origin, indexes, _ = arguments

        def fetch(offset: Any, count: int = 1) -> Any:
            at = builder.add(origin, builder.zext(offset, _WORD))
            place = _Place(context, builder, array, values, at)
            return builder.load(place.pointer(count), align=1)

        if not isinstance(index, VectorType):
            return fetch(indexes)
        if _can_permute():
            table = [fetch(_WORD(start), WIDTH) for start in range(0, size.literal_value, WIDTH)]
            return _permute(builder, table, indexes)
        # One by one, since gather instructions are slower than that on many processors.
        result = ir.VectorType(ir.FloatType(), WIDTH)(ir.Undefined)
        for step in map(INDEX, range(WIDTH)):
            value = fetch(builder.extract_element(indexes, step))
            result = builder.insert_element(result, value, step)
        return result

    if isinstance(index, VectorType):
        kinds = array, types.intp, VectorType(types.int32), size
        return VectorType(types.float32)(*kinds), generate
    return types.float32(array, types.intp, types.intp, size), generate


@intrinsic
def looks_up_at_once(typing: Any) -> Any:
    return types.boolean(), lambda *_: ir.IntType(1)(_can_permute())


def _can_permute() -> bool:
    """Whether Numba compiles for AVX-512. With bounds checks, each index is looked up alone."""
    features = host_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return "+avx512f" in features and bool(config.ENABLE_AVX) and not config.BOUNDSCHECK


def _permute(builder: Any, table: list[Any], indexes: Any) -> Any:
    """AVX-512 picks from two vectors in one instruction."""
    kind = ir.FunctionType(table[0].type, [table[0].type, indexes.type, table[0].type])
    pick = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.ps.512")
    result = builder.call(pick, [table[0], indexes, table[1]])
    for pair in range(2, len(table), 2):
        is_here = builder.icmp_signed(">=", indexes, indexes.type([pair * WIDTH] * WIDTH))
        picked = builder.call(pick, [table[pair], indexes, table[pair + 1]])
        result = builder.select(is_here, picked, result)
    return result
