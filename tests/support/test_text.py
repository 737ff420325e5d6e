import numpy as np

from streamcall.jit import kernel
from streamcall.support.arrays import as_array, run_starts
from streamcall.support.formatting import put_integer, put_large
from streamcall.support.hashing import hash_again, hash_bytes


@kernel
def write(text, value):
    return put_integer(text, 2, value)


def test_integers_of_every_length():
    for size in (10**power + step for power in range(19) for step in (-1, 0, 7)):
        for value in (size, -size, size * 9):
            text = np.full(24, ord("_"), np.uint8)
            assert write(text, value) == 2 + len(str(value))
            assert text.tobytes().decode() == f"__{value}".ljust(24, "_")


@kernel
def write_large(text, value):
    return put_large(text, 0, value)


def test_large_integers_are_written_as_any_other():
    for value in (
        10**power * digit + step for power in range(12) for digit in (1, 37) for step in (-1, 0, 7)
    ):
        text = np.zeros(24, np.uint8)
        assert text[: write_large(text, value)].tobytes().decode() == str(value)


@kernel
def both_hashes(data, cut):
    last = 0, cut, hash_bytes(data, 0, cut)
    return hash_again(data, cut, len(data), last), hash_bytes(data, cut, len(data))


def test_a_hash_is_reused_only_for_the_same_text():
    for size in range(40):
        text = bytes(range(65, 65 + size))
        changed = (text[:at] + b"!" + text[at + 1 :] for at in range(size))
        for other in (text, text + b"A", text[:-1], *changed):
            quick, plain = both_hashes(as_array(text + other), size)
            assert quick == plain, (text, other)


def test_run_starts():
    assert run_starts(np.array([-1, -1, 4, 4, 4, -1, 0])).tolist() == [0, 2, 5, 6]
    assert run_starts(np.empty(0, int)).tolist() == []
