"""MAQ's mapping quality, from the formulas, with whole probabilities and strings."""

import math
import re
from typing import NamedTuple

COMPLEMENT = str.maketrans("ACGT", "TGCA")
P1 = [0.2, 0.05, 0.03, 0.03]


class Hit(NamedTuple):
    contig: str
    position: int  # 1-based
    reverse: bool
    cigar: str
    edits: int

    def text(self):
        return f"{self.contig},{'+-'[self.reverse]}{self.position},{self.cigar},{self.edits};"


def turned(bases):
    return bases.translate(COMPLEMENT)[::-1]


def template(hit, contigs):
    """The reference base under each base as it was sequenced; N where there is none."""
    bases, at = "", hit.position - 1
    for digits, code in re.findall(r"(\d+)(\D)", hit.cigar):
        length = int(digits)
        if code == "M":
            bases += contigs[hit.contig][at : at + length].ljust(length, "N")
        bases += "N" * length * (code in "IS")
        at += length * (code in "MD")
    return turned(bases) if hit.reverse else bases


def gaps(hit):
    return [int(length) for length in re.findall(r"(\d+)[ID]", hit.cigar)]


class Sequenced(NamedTuple):
    bases: str
    qualities: list[int]
    damage: list[dict[str, float]]  # at each base, the rates of C and G

    def misread(self, at, true):
        error = 10 ** (-self.qualities[at] / 10)
        return 1 - error if self.bases[at] == true else error / 3

    def is_known(self, at):
        return self.bases[at] != "N" and self.qualities[at] > 0

    def chance(self, at, true):
        if not self.is_known(at):
            return 1.0
        if true == "N":
            return sum(self.chance(at, base) for base in "ACGT") / 4
        rate = self.damage[at].get(true, 0)
        damaged = {"C": "T", "G": "A"}.get(true)
        return (1 - rate) * self.misread(at, true) + rate * self.misread(at, damaged)

    def mismatches(self, under):
        return [at for at, base in enumerate(under) if base not in ("N", self.bases[at])]


def likelihood(read, hit, contigs):
    bases = math.prod(read.chance(at, base) for at, base in enumerate(template(hit, contigs)))
    return bases * math.prod(1e-4 * 0.1 ** (length - 1) for length in gaps(hit))


def type_2(read, chosen, contigs):
    under = template(chosen, contigs)[:28]
    k = len(gaps(chosen))
    for at in read.mismatches(under):
        intact = (1 - read.damage[at].get(under[at], 0)) * read.misread(at, under[at])
        may_be_damage = under[at] + read.bases[at] in ("CT", "GA") and read.is_known(at)
        k += intact / read.chance(at, under[at]) if may_be_damage else 1
    mean = sum(read.qualities[at] * read.is_known(at) for at in range(len(under))) / len(under)
    spare = 3 - min(k, 3)
    share = spare % 1
    p1 = P1[math.floor(spare)] ** (1 - share) * P1[math.ceil(spare)] ** share
    return 4 + spare * (mean - 14) - 10 * math.log10(p1)


def type_3(read, chosen, listed, counts, contigs, exact):
    """``counts`` is X0 and X1. ``exact`` says whether the listed hits can be looked up."""
    under = template(chosen, contigs)
    edits = len(read.mismatches(under)) + sum(gaps(chosen))
    ratios = [
        read.chance(at, other) / read.chance(at, base)
        for at, base in enumerate(under)
        for other in "ACGT"
        if other != base == read.bases[at] and read.is_known(at)
    ]
    per_edit = sum(ratios) / len(ratios)
    own = likelihood(read, chosen, contigs)
    others = [
        likelihood(read, hit, contigs)
        if exact and hit.contig in contigs
        else own * per_edit ** (hit.edits - edits)
        for hit in listed
    ]
    as_good = max(counts[0] - 1 - sum(hit.edits <= edits for hit in listed), 0)
    for number in range(sum(counts) - 1 - len(listed)):
        others.append(own if number < as_good else own * per_edit)
    return -10 * math.log10(sum(others) / (own + sum(others))) if others else math.inf
