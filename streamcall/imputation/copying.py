"""Li and Stephens' model: each of a person's two copies of a chromosome is a mosaic of the states.

A site's likelihood is u(a) v(b) + v(a) u(b), for the alleles a and b of the two copies. Given which
copy has which of those two halves at each site, the copies are independent hidden Markov chains,
each as cheap as a haploid's. A sweep draws the halves anew, with both mosaics summed out.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, store
from streamcall.jit.vectors import WIDTH, Vector, interleave, repeat, steps, where
from streamcall.support.arrays import Floats, Integers, Row, Table, columns
from streamcall.support.hashing import mix

BLOCK = 32  # steps between the messages that are kept; those between them stay in the cache
LOOK = -1  # in place of a seed, for a sweep that draws nothing
_SWAP_EVERY = 3
_DRAW_BITS = 30
_ONE = np.float32(1)

STEP = columns(
    row=np.int32,  # in the states' alleles
    jump=np.float32,  # the chance of one since the step before
    halves=(np.float32, (2, 2)),  # of the likelihood: (half, copied allele)
    factors=(np.float32, (2, 2)),  # (copy, copied allele) the half that each copy has now
    copied=(np.float32, 2),  # by copy, the chance that it copies ALT, given all other steps
)
# For each copy, what a message is multiplied by; and what each state gets from jumps.
Move = tuple[np.float32, np.float32, np.float32]
# The weights of the first copy's REF and ALT, and of the second's.
Weights = tuple[np.float32, np.float32, np.float32, np.float32]


class Chains(NamedTuple):
    """The states, and room for messages. A message has WIDTH states of one copy, then the other."""

    alleles: Integers  # (rows, states / WIDTH) uint16, a bit for each state that has ALT
    ahead: Floats  # (BLOCK + 1, 2 * states) from each step of a block on
    ahead_totals: Floats  # (BLOCK + 1, 2)
    kept: Floats  # (blocks + 1, 2 * states) from each block's first step on
    kept_totals: Floats  # (blocks + 1, 2)
    behind: Floats  # (2 * states,) from the earlier steps


def make_chains(alleles: Integers) -> Chains:
    """Room for a path of up to one step for each row."""
    width, blocks = 2 * WIDTH * alleles.shape[1], len(alleles) // BLOCK + 2
    shapes = (BLOCK + 1, width), (BLOCK + 1, 2), (blocks, width), (blocks, 2), (width,)
    return Chains(alleles, *(np.empty(shape, np.float32) for shape in shapes))


@kernel
def sweep(chains: Chains, path: Table, seed: int) -> float:
    """Fill ``copied``, and draw the ``factors``. Returns the jumps that a copy is expected to make.

    The backward messages are those of the old factors, which the sweep has yet to reach.
    """
    states, blocks = chains.alleles.shape[1] * WIDTH, (len(path) + BLOCK - 1) // BLOCK
    chains.kept[blocks, :] = 1
    chains.kept_totals[blocks, :] = states
    for block in range(blocks - 1, 0, -1):
        _look_ahead(chains, path, block)
        _copy(chains.ahead[0], chains.kept[block])
        _copy(chains.ahead_totals[0], chains.kept_totals[block])
    chains.behind[:] = 1
    totals, swapped, jumps = (np.float32(states), np.float32(states)), 0, 0.0
    for index in range(len(path)):
        if index % BLOCK == 0:
            _look_ahead(chains, path, index // BLOCK)
        step, slot = path[index], index % BLOCK + 1
        near = _move(step.jump, totals[0], totals[1], states)
        sums, bits = chains.ahead_totals[slot], chains.alleles[step.row]
        far = _move(_jump_after(path, index), sums[swapped], sums[1 - swapped], states)
        met = _meet(chains, (near, far), slot, swapped, bits)
        jumps += _jumps_into(step, chains.ahead_totals[slot - 1], near, met, swapped) * (index > 0)
        if seed != LOOK:
            draw = mix(seed, index)
            straight, crossed = _chances(step, met)
            # A switch error would otherwise last: offer each copy all the other's later halves.
            if (index + seed) % _SWAP_EVERY == 0:
                other = _meet(chains, (near, (far[1], far[0], far[2])), slot, 1 - swapped, bits)
                rivals, own = _chances(step, other), straight + crossed
                if _uniform(draw >> _DRAW_BITS) * (own + rivals[0] + rivals[1]) > own:
                    swapped, met = 1 - swapped, other
                    straight, crossed = rivals
            _hand_out(step, int(_uniform(draw) * (straight + crossed) > straight))
        step.copied[0], step.copied[1] = met[1] / (met[0] + met[1]), met[3] / (met[2] + met[3])
        totals = _advance(chains.behind, near, step, bits, chains.behind)
    return jumps / 2


@inline
def _look_ahead(chains: Chains, path: Table, block: int) -> None:
    """Fill ``ahead`` for a block, from the message that is kept for the next."""
    first, states = block * BLOCK, chains.alleles.shape[1] * WIDTH
    size = min(BLOCK, len(path) - first)
    _copy(chains.kept[block + 1], chains.ahead[size])
    _copy(chains.kept_totals[block + 1], chains.ahead_totals[size])
    for slot in range(size - 1, -1, -1):
        step, sums = path[first + slot], chains.ahead_totals[slot + 1]
        move = _move(_jump_after(path, first + slot), sums[0], sums[1], states)
        chains.ahead_totals[slot, 0], chains.ahead_totals[slot, 1] = _advance(
            chains.ahead[slot + 1], move, step, chains.alleles[step.row], chains.ahead[slot]
        )


@inline
def _advance(
    message: Floats, move: Move, step: Row, bits: Integers, out: Floats
) -> tuple[np.float32, np.float32]:
    """Take a message over one step. Returns each copy's total."""
    first_total = second_total = repeat(np.float32(0))
    first_ref, first_alt = step.factors[0, 0], repeat(step.factors[0, 1])
    second_ref, second_alt = step.factors[1, 0], repeat(step.factors[1, 1])
    for group in range(len(bits)):
        at, has_alt = 2 * WIDTH * group, _has_alt(bits[group])
        first = load(message, at) * move[0] + move[2]
        second = load(message, at + WIDTH) * move[1] + move[2]
        first = first * where(has_alt, first_alt, first_ref)
        second = second * where(has_alt, second_alt, second_ref)
        store(out, at, first)
        store(out, at + WIDTH, second)
        first_total, second_total = first_total + first, second_total + second
    both = _halved(_halved(_halved(_folded(first_total, second_total))))
    return both[0], both[WIDTH - 1]


@inline
def _meet(
    chains: Chains, moves: tuple[Move, Move], slot: int, swapped: int, bits: Integers
) -> Weights:
    """Multiply the messages from both sides of a step, and sum the states by their allele."""
    (near, far), behind, ahead = moves, chains.behind, chains.ahead[slot]
    first_ref = first_alt = second_ref = second_alt = repeat(np.float32(0))
    for group in range(len(bits)):
        at, has_alt = 2 * WIDTH * group, _has_alt(bits[group])
        first = load(behind, at) * near[0] + near[2]
        second = load(behind, at + WIDTH) * near[1] + near[2]
        first = first * (load(ahead, at + WIDTH * swapped) * far[0] + far[2])
        second = second * (load(ahead, at + WIDTH * (1 - swapped)) * far[1] + far[2])
        first_ref = where(has_alt, first_ref, first_ref + first)
        first_alt = where(has_alt, first_alt + first, first_alt)
        second_ref = where(has_alt, second_ref, second_ref + second)
        second_alt = where(has_alt, second_alt + second, second_alt)
    sums = _halved(_halved(_folded(_folded(first_ref, second_ref), _folded(first_alt, second_alt))))
    return sums[0], sums[4], sums[8], sums[12]


@inline
def _chances(step: Row, met: Weights) -> tuple[float, float]:
    """The weights of the first copy's having the first half, and of its having the second."""
    first_ref, first_alt = np.float64(met[0]), np.float64(met[1])
    second_ref, second_alt = np.float64(met[2]), np.float64(met[3])
    one, other = step.halves[0], step.halves[1]
    return (
        (first_ref * one[0] + first_alt * one[1]) * (second_ref * other[0] + second_alt * other[1]),
        (first_ref * other[0] + first_alt * other[1]) * (second_ref * one[0] + second_alt * one[1]),
    )


@inline
def _hand_out(step: Row, first_half: int) -> None:
    for copy in range(2):
        for allele in range(2):
            step.factors[copy, allele] = step.halves[copy ^ first_half, allele]


@inline
def _jumps_into(step: Row, totals: Floats, near: Move, met: Weights, swapped: int) -> float:
    """The two copies' chances of a jump just before this step. ``totals`` are from it on."""
    first, second = step.factors[swapped], step.factors[1 - swapped]
    return near[2] * (
        totals[swapped] / (met[0] * first[0] + met[1] * first[1])
        + totals[1 - swapped] / (met[2] * second[0] + met[3] * second[1])
    )


@inline
def _move(jump: np.float32, first_total: np.float32, second_total: np.float32, states: int) -> Move:
    return (_ONE - jump) / first_total, (_ONE - jump) / second_total, jump / np.float32(states)


@inline
def _jump_after(path: Table, index: int) -> np.float32:
    return path[index + 1].jump if index + 1 < len(path) else _ONE


@inline
def _uniform(draw: int) -> float:
    return (draw & (1 << _DRAW_BITS) - 1) / (1 << _DRAW_BITS)


@inline
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inline
def _has_alt(bits: int) -> Vector:
    return repeat(np.int32(bits)) << 31 - steps() < 0


@inline
def _folded(even: Vector, odd: Vector) -> Vector:
    """The sums of each vector's two halves, interleaved."""
    low, high = interleave(even, odd)
    return low + high


@inline
def _halved(vector: Vector) -> Vector:
    return _folded(vector, vector)
