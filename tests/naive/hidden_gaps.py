"""The odds of a gap to a SNP at one site, by writing out each haplotype."""

import math

from streamcall.likelihood.mapper_artefacts import LONGEST_GAP, REACH, SHORTEST_ANCHOR


def aligned(read):
    """{position from 0: (base, quality)}"""
    found, index, position = {}, 0, read.position - 1
    for length, code in read.operations:
        if code in "M=X":
            for step in range(length):
                found[position + step] = read.sequence[index + step], read.quality[index + step]
        index += length * (code in "MIS=X")
        position += length * (code in "MDN=X")
    return found


def gap_odds(reference, reads, site, other):
    over = [bases for bases in map(aligned, reads) if site in bases]
    return sum(_on_one_side(reference, over, site, other, direction) for direction in (-1, 1))


def _chance(seen, quality, base):
    if seen == base:
        return 1
    return max(10 ** (-quality / 10), 1e-3) / 3 + 0.05 * (base + seen in ("CT", "GA"))


def _on_one_side(reference, over, site, other, direction):
    # Positions now count from the site, and rise toward the reads' tails.
    known = {(at - site) * direction: reference[at] for bases in over for at in bases}
    over = [{(at - site) * direction: one for at, one in bases.items()} for bases in over]
    showing = [bases for bases in over if bases[0][0] == other]
    longest = max(map(max, showing))
    if longest > REACH or -min(map(min, showing)) < SHORTEST_ANCHOR:
        return 0
    beyond = sum(bases[0][0] == known[0] and max(bases) > longest for bases in over)

    fits = {}
    for at in range(-REACH, longest + 1):
        seen = [bases[at] for bases in showing if at in bases]
        own = {base: math.prod(_chance(*one, base) for one in seen) for base in "ACGT"}
        own[None] = sum(own.values()) / 4
        with_snp = 0.99 * own[known.get(at)] + 0.01 * own[None]
        if at == 0:
            with_snp = own[other] * (2 / 3 if {known[0], other} in ({*"AG"}, {*"CT"}) else 1 / 6)
        fits[at] = {base: value / with_snp for base, value in own.items()}

    def fit(start, shift, inserted=0):
        return math.prod(
            fits[at][known.get(at + shift) if at >= start + inserted else None]
            for at in range(start, longest + 1)
        )

    def slippage(start, shift):
        run = 0
        while start + run <= 0 and known.get(start + run, "") == known.get(start + run + shift):
            run += 1
        return min(1.7**run, 1000)

    total = sum(
        (
            0.04 * slippage(start, length) * fit(start, length)
            + 0.03 * slippage(start, -length) * fit(start, -length)
            + 0.01 * fit(start, -length, length)
        )
        / length**2
        for length in range(1, LONGEST_GAP + 1)
        for start in range(-REACH, 1)
    )
    return total * 2**beyond
