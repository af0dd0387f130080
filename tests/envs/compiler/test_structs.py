"""Each use of numba's private API on its own, without the simulator. On a new numba, run these first."""

import copy
import ctypes
import math
import pickle
import types

import numpy as np
import pytest

from dispatchgym.envs.compiler.facts import specialised
from dispatchgym.envs.compiler.jit import entry_point, jit
from dispatchgym.envs.compiler.structs import (
    Floats,
    Ints3,
    OwnFloats,
    Rows,
    Struct,
    call_address,
    copies,
    virtual,
    zero_rows,
)

CUBE = np.arange(24).reshape(2, 3, 4)


class Shape(Struct):
    side: float

    @virtual
    def area(self, scale: float) -> float:
        return scale * self.side**2


class Triangle(Shape):
    heights: Floats

    def area(self, scale):
        return self.side * self.heights[int(scale)] / 2


class Box(Struct):
    count: int = 0
    level: float = 0.5
    full: bool = False
    cube: Ints3
    out: OwnFloats
    shapes: list[Shape]
    rng: np.random.Generator


def box():
    shapes = [Shape(side=3), Triangle(side=2, heights=[5, 7])]
    return Box(cube=CUBE, out=np.zeros(2), shapes=shapes, rng=np.random.default_rng(4))


@jit
def fill(box):
    box.count += box.cube[1, 2, 1] + len(box.shapes)
    box.level *= 3
    box.full = not box.full
    box.out[0], box.out[1] = box.rng.random(), box.rng.random()


@jit
def area(box, index, scale):
    return box.shapes[index].area(scale)


def test_compiled_code_reads_and_writes_each_kind_of_field():
    fill(one := box())
    assert (one.count, one.level, one.full) == (CUBE[1, 2, 1] + 2, 1.5, True)
    assert [*one.out, one.rng.random()] == np.random.default_rng(4).random(3).tolist()


def test_a_virtual_call_reaches_the_subclass():
    assert [area(box(), index, 1.0) for index in (0, 1)] == [9, 7]


@pytest.mark.parametrize(("index", "scale"), [(2, 1.0), (1, 2.0)])
def test_a_bad_index_raises_in_a_list_and_through_a_virtual_call(index, scale):
    with pytest.raises(IndexError):
        area(box(), index, scale)


def test_an_entry_point_takes_structs_with_no_dispatch():
    assert entry_point(area, box(), 0, 1.0)(box(), 0, 2.0) == 18


def test_compiled_code_calls_a_c_pointer():
    pointer = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(math.sqrt)
    assert jit(lambda address: call_address(address, 9.0))(ctypes.cast(pointer, ctypes.c_void_p).value) == 3


@pytest.mark.parametrize(
    "copy",
    [Struct.fork, lambda one: copies([one], 2)[1], lambda one: pickle.loads(pickle.dumps(one))],  # noqa: S301
)
def test_a_copy_has_its_own_numbers_and_own_arrays(copy):
    fill(other := copy(one := box()))
    assert (one.level, one.out.any(), other.level, other.out.all()) == (0.5, False, 1.5, True)


@pytest.mark.parametrize("module", ["envs.engine.mine", "agents.afterstate.mine", "agents.search.mine"])
@pytest.mark.parametrize(("flag", "item"), [({}, 5.0), ({"WRAPAROUND": False}, 2.0)])
def test_only_its_modules_flag_decides_whether_an_index_wraps(module, flag, item):
    def make():
        return lambda array, index: array[index]

    function = types.FunctionType(make().__code__, {"__name__": f"dispatchgym.{module}", **flag})
    assert jit(function)(np.arange(6.0)[3:], -1) == item  # without wraparound, the memory before the array


class Entry(Struct):
    weight: float
    turns: int


class Ledger(Struct):
    entries: Rows[Entry]
    total: float = 0.0


@jit
def book(ledger, row, weight):
    entry = ledger.entries[row]
    entry.weight, entry.turns = weight, entry.turns + len(ledger.entries)


def test_rows_have_named_columns_in_compiled_code_in_python_and_in_copies():
    ledger = Ledger(entries=zero_rows(Entry, 3))
    book(ledger, 1, 2.5)
    for copied in ledger.fork(), copy.deepcopy(ledger), copies([ledger], 2)[1]:
        book(copied, 1, 4.0)
        assert copied.entries.tolist() == [(0, 0), (4.0, 6), (0, 0)]
    assert (ledger.entries[1].weight, ledger.entries[1].turns) == (2.5, 3)
    with pytest.raises(IndexError):
        book(ledger, 3, 1.0)


def test_a_write_that_would_change_a_fact_raises():
    @jit
    def set_total(ledger, total):
        ledger.total = total

    ledger, known = Ledger(entries=zero_rows(Entry, 1)), specialised(set_total, Ledger, {"total": 0.0}, 0.0)
    known(ledger, 0.0)
    with pytest.raises(AssertionError, match="fact"):
        known(ledger, 1.0)
