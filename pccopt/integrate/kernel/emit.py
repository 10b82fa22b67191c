"""A thin layer over llvmlite, so that the kernel reads as loops over arrays."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

REAL = ir.DoubleType()
INDEX = ir.IntType(64)
ENTRY = ir.IntType(32)
ADDRESS = REAL.as_pointer()


def longest_function(lanes: int) -> int:
    """The most operations in one function: LLVM's time is superlinear, most so for AArch64."""
    return 100 if lanes == 2 else 400


class Term:
    """An integer, a vector of reals or a mask, with Python's operators."""

    def __init__(self, code: "Routine", value: Any) -> None:
        self.code, self.value = code, value

    def _apply(self, name: str, other: Any, swap: bool = False) -> "Term":
        operands = (self.value, self.code.like(self, other))[:: -1 if swap else 1]
        if self.value.type == self.code.vector:
            return self.code.op("f" + name, *operands, flags=("contract",))
        return self.code.op(name, *operands)

    def __add__(self, other: Any) -> "Term":
        return self._apply("add", other)

    def __sub__(self, other: Any) -> "Term":
        return self._apply("sub", other)

    def __rsub__(self, other: Any) -> "Term":
        return self._apply("sub", other, swap=True)

    def __mul__(self, other: Any) -> "Term":
        return self._apply("mul", other)

    def __truediv__(self, other: Any) -> "Term":
        return self._apply("div", other)

    def __rtruediv__(self, other: Any) -> "Term":
        return self._apply("div", other, swap=True)

    def __neg__(self) -> "Term":
        return self.code.op("fneg", self.value)

    def __and__(self, other: Any) -> "Term":
        return self._apply("and_", other)

    def __or__(self, other: Any) -> "Term":
        return self._apply("or_", other)

    def __invert__(self) -> "Term":
        return self.code.op("not_", self.value)

    def _compare(self, relation: str, other: Any) -> "Term":
        """False wherever a real is NaN."""
        name = "fcmp_ordered" if self.value.type == self.code.vector else "icmp_signed"
        return self.code.op(name, relation, self.value, self.code.like(self, other))

    def __lt__(self, other: Any) -> "Term":
        return self._compare("<", other)

    def __gt__(self, other: Any) -> "Term":
        return self._compare(">", other)

    def __abs__(self) -> "Term":
        return self.code.intrinsic("fabs", self)

    def compared(self, relation: str, other: Any) -> "Term":
        """1 where the relation holds, and else 0."""
        return self._compare(relation, other).where(self.code.real(1), 0)

    def at_least(self, other: Any) -> "Term":
        return (self < other).where(Term(self.code, self.code.like(self, other)), self)

    __radd__, __rmul__ = __add__, __mul__

    def where(self, if_true: "Term", if_false: Any) -> "Term":
        return self.code.op("select", self.value, if_true.value, self.code.like(if_true, if_false))

    def any(self) -> "Term":
        bits = self.code.op("bitcast", self.value, ir.IntType(self.code.lanes))
        return self.code.op("icmp_unsigned", "!=", bits.value, bits.value.type(0))


class Memory:
    """An array. Table entries load as integers and single reals load into every lane."""

    def __init__(self, code: "Routine", pointer: Any) -> None:
        self.code, self.pointer = code, pointer

    def __add__(self, offset: Any) -> "Memory":
        return Memory(
            self.code, self.code.builder.gep(self.pointer, [self.code.index(offset).value])
        )

    def __getitem__(self, offset: Any) -> Term:
        loaded = self.code.builder.load((self + offset).pointer)
        if loaded.type == ENTRY:
            return self.code.op("zext", loaded, INDEX)
        return self.code.broadcast(loaded) if loaded.type == REAL else Term(self.code, loaded)

    def __setitem__(self, offset: Any, term: Term) -> None:
        self.code.builder.store(term.value, (self + offset).pointer)

    def read_lanes(self, offset: Any) -> Term:
        """Consecutive reals as one vector. They need no alignment."""
        return Term(self.code, self.code.builder.load((self + offset).vectors().pointer, align=8))

    def write_lanes(self, offset: Any, term: Term) -> None:
        self.code.builder.store(term.value, (self + offset).vectors().pointer, align=8)

    def vectors(self) -> "Memory":
        """The same bytes as whole vectors. They must be aligned."""
        vector_address = self.code.vector.as_pointer()
        return Memory(self.code, self.code.builder.bitcast(self.pointer, vector_address))


class Routine:
    """One function under construction. Its `arguments` are Memory for addresses, else Terms."""

    def __init__(self, module: Any, lanes: int, name: str, types: Sequence[Any]) -> None:
        self.module, self.lanes = module, lanes
        self.vector = ir.VectorType(REAL, lanes)
        self.function = ir.Function(module, ir.FunctionType(ir.VoidType(), types), name)
        self.function.attributes.add("noinline")
        self.function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.arguments: list[Any] = [self._wrap(argument) for argument in self.function.args]

    def _wrap(self, argument: Any) -> Any:
        if argument.type == REAL:
            return self.broadcast(argument)
        return Term(self, argument) if argument.type == INDEX else Memory(self, argument)

    def finish(self) -> Any:
        self.builder.ret_void()
        return self.function

    def op(self, name: str, *operands: Any, **options: Any) -> Term:
        return Term(self, getattr(self.builder, name)(*operands, **options))

    def like(self, model: Term, other: Any) -> Any:
        if isinstance(other, Term):
            return other.value
        kind = model.value.type
        if isinstance(kind, ir.VectorType):
            return kind([float(other) if kind == self.vector else other] * self.lanes)
        return kind(other)

    def real(self, number: float) -> Term:
        return Term(self, self.vector([float(number)] * self.lanes))

    def index(self, number: Any) -> Term:
        return number if isinstance(number, Term) else Term(self, INDEX(int(number)))

    def broadcast(self, scalar: Any) -> Term:
        first = self.builder.insert_element(self.vector(None), scalar, ENTRY(0))
        return self.op("shuffle_vector", first, first, ir.VectorType(ENTRY, self.lanes)(None))

    def _declared(self, name: str, kind: Any) -> Any:
        return self.module.globals.get(name) or ir.Function(
            self.module, ir.FunctionType(kind, [kind]), name
        )

    def intrinsic(self, name: str, operand: Term) -> Term:
        function = self._declared(f"llvm.{name}.v{self.lanes}f64", self.vector)
        return self.op("call", function, [operand.value])

    def by_lane(self, name: str, operand: Term) -> Term:
        """A function of the C library, called once for each lane."""
        function, vector = self._declared(name, REAL), operand.value
        for lane in map(ENTRY, range(self.lanes)):
            number = self.builder.call(function, [self.builder.extract_element(vector, lane)])
            vector = self.builder.insert_element(vector, number, lane)
        return Term(self, vector)

    def call(self, function: Any, *arguments: Any) -> None:
        """Call a routine whose arguments are all addresses."""
        self.builder.call(function, [self.builder.bitcast(a.pointer, ADDRESS) for a in arguments])

    def table(self, values: Any, kind: Any = ENTRY) -> Memory:
        # As bytes, since a million constants would take longer to print than to compile.
        items = bytearray(np.fromiter(values, np.float64 if kind == REAL else np.int32).tobytes())
        array = ir.ArrayType(ir.IntType(8), len(items))
        constant = ir.GlobalVariable(self.module, array, self.module.get_unique_name("table"))
        constant.initializer, constant.global_constant, constant.align = array(items), True, 8
        constant.linkage = "private"
        return Memory(self, self.builder.bitcast(constant, kind.as_pointer()))

    def variable(self, initial: Term) -> Memory:
        """A mutable local, read and written at index 0."""
        with self.builder.goto_entry_block():
            cell = Memory(self, self.builder.alloca(initial.value.type))
        cell[0] = initial
        return cell

    def when(self, condition: Term) -> Any:
        return self.builder.if_then(condition.value)

    @contextlib.contextmanager
    def loop(
        self, start: Any, stop: Any, step: int = 1, *, go: Memory | None = None
    ) -> Iterator[Term]:
        """Count from start to stop, or until the variable `go` is false."""
        counter = self.variable(self.index(start))
        test, body, done = (self.function.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        count = counter[0]
        again = count < self.index(stop) if go is None else (count < self.index(stop)) & go[0]
        self.builder.cbranch(again.value, body, done)
        self.builder.position_at_end(body)
        yield count
        counter[0] = count + step
        self.builder.branch(test)
        self.builder.position_at_end(done)

    def _lane_rows(self, rows: Memory, stride: Any, first: Term, count: Term) -> list[Memory]:
        """Rows first, first + 1, ...; lanes past the end repeat the last row."""
        indices = (first + lane for lane in range(self.lanes))
        return [rows + (index < count).where(index, count - 1) * stride for index in indices]

    def gather(
        self, into: Memory, size: int, rows: Memory, stride: Any, first: Term, count: Term
    ) -> None:
        """Read `size` numbers from each of a block of rows into the lanes of as many vectors."""
        sources = self._lane_rows(rows, stride, first, count)
        with self.loop(0, size) as i:
            vector = self.vector(None)
            for lane, source in enumerate(sources):
                number = self.builder.load((source + i).pointer)
                vector = self.builder.insert_element(vector, number, ENTRY(lane))
            into[i] = Term(self, vector)

    def scatter(
        self, source: Memory, size: int, rows: Memory, stride: Any, first: Term, count: Term
    ) -> None:
        targets = self._lane_rows(rows, stride, first, count)
        with self.loop(0, size) as i:
            vector = source[i].value
            for lane, target in enumerate(targets):
                target[i] = self.op("extract_element", vector, ENTRY(lane))

    def copy(self, into: Memory, source: Memory, size: int) -> None:
        with self.loop(0, size) as i:
            into[i] = source[i]

    def clear(self, into: Memory, size: int) -> None:
        with self.loop(0, size) as i:
            into[i] = self.real(0)
