"""The likelihood of part of a read given a haplotype, summed over all alignments in a band."""

from typing import NamedTuple

from streamcall.jit import subroutine
from streamcall.support.arrays import Bytes, Floats
from streamcall.support.dna import N

GAP_OPEN, GAP_EXTEND = 2e-5, 0.2
# Polymerases slip in repeats: each further copy makes a gap this much likelier, up to a limit.
_SLIP_GROWTH, _MOST_GAP_OPEN = 1.5, 5e-3
_LONGEST_PERIOD = 4
_MATCH, _INSERTION, _DELETION = range(3)


class Haplotype(NamedTuple):
    bases: Bytes
    gap_open: Floats  # the chance of an insertion, and of a deletion, after each base


@subroutine
def set_gap_rates(haplotype: Haplotype) -> None:
    bases, rates = haplotype
    rates[:] = GAP_OPEN
    for period in range(1, _LONGEST_PERIOD + 1):
        start = 0
        for at in range(period, len(bases) + 1):
            if at < len(bases) and bases[at] == bases[at - period] and bases[at] != N:
                continue
            copies = (at - start) // period
            if copies > 2:
                rate = min(GAP_OPEN * _SLIP_GROWTH ** min(copies - 2, 30), _MOST_GAP_OPEN)
                for inside in range(start, at):
                    rates[inside] = max(rates[inside], rate)
            start = at - period + 1


@subroutine
def forward(
    emissions: Floats, haplotype: Haplotype, diagonal: int, band: int, rows: Floats
) -> float:
    """The read may start anywhere in the band, and must be used up.

    ``emissions`` has shape (read bases, N + 1): each one's chance, by the haplotype's base. Read
    base ``i`` may lie within ``band`` of the haplotype's ``diagonal + i``. ``rows`` is scratch
    space, shape (2, 3, at least 2 * band + 3), indexed by that offset.
    """
    width = 2 * band + 1
    for parity in range(2):
        for state in range(3):
            rows[parity, state, : width + 2] = 0.0
    for base in range(len(emissions)):
        now, before = rows[base & 1], rows[1 - (base & 1)]
        for cell in range(1, width + 1):
            at = diagonal + base + cell - 1 - band
            match = insertion = deletion = 0.0
            if 0 <= at < len(haplotype.bases):
                opens = haplotype.gap_open[max(at - 1, 0)]
                arriving = before[_MATCH, cell] * (1 - 2 * opens)
                arriving += (before[_INSERTION, cell] + before[_DELETION, cell]) * (1 - GAP_EXTEND)
                match = emissions[base, haplotype.bases[at]] * (arriving if base else 1.0)
                insertion = before[_MATCH, cell + 1] * haplotype.gap_open[at]
                insertion = (insertion + before[_INSERTION, cell + 1] * GAP_EXTEND) / 4
                deletion = now[_MATCH, cell - 1] * opens + now[_DELETION, cell - 1] * GAP_EXTEND
            now[_MATCH, cell], now[_INSERTION, cell], now[_DELETION, cell] = (
                match,
                insertion,
                deletion,
            )
    last = rows[(len(emissions) - 1) & 1]
    total = 0.0
    for cell in range(1, width + 1):
        total += last[_MATCH, cell] + last[_INSERTION, cell]
    return total
