"""streamcall's own model of one library: damage at each end of the molecule, and error rates."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcall.model.damage import C_TO_T, G_TO_A, LENGTHS, MAX_DAMAGE, REACH, Damage, extended
from streamcall.model.recalibration import CYCLES, Recalibration, stated_log_odds
from streamcall.pileup.observations import QUALITIES
from streamcall.support.arrays import Floats

# A single read that used every cycle stops short of the 3' end, so its last bases have a curve
# of their own.
FIVE_PRIME, THREE_PRIME, CUT_SHORT = range(3)
END_REACH = 30  # distances at which an end adds to the background rate
QUALITY_BINS = 64  # higher stated qualities share the last
CYCLE_STARTS = np.array([0, 1, 2, 3, 5, 10, 20, 30, 40, 50, 65, 80, 95, 120, 145, 200])
BIN_OF_CYCLE = CYCLE_STARTS.searchsorted(np.arange(CYCLES), "right") - 1
CONTEXT_BINS = 5 * 4

_VISIBLE = 0.005  # terminal damage that is not surely above this is called none
_PLAIN = 0.03  # terminal damage that nothing else mimics
_BASES_PER_END = 300  # about so many bases come with each C at the end of a molecule
_OUTER, _INNER = 3, slice(5, 25)  # distances from the 5' end: near it, and inside the molecule
_SPARED = 4  # after UDG, CpGs have at least this many times the damage of other Cs
_PARTLY_TREATED = 0.2, 0.7  # shares of untreated reads
_NAMES = {C_TO_T: "C>T", G_TO_A: "G>A"}


class Curves(NamedTuple):
    """Damage, on the molecule's strand. The ends and the background act independently."""

    ends: Floats  # (3, 2, END_REACH) by end, C>T or G>A, and distance
    background: Floats  # (2,)

    def rates(self) -> Floats:
        """Shape (3, 2, END_REACH + 1): each end with the background, which is also the last."""
        return _either(np.pad(self.ends, [(0, 0), (0, 0), (0, 1)]), self.background[:, None])

    def mixed(self, other: "Curves", share: float) -> "Curves":
        """These curves, blended with this share of the ``other``."""
        return Curves(*(one + share * (two - one) for one, two in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Library:
    """One library's damage and error rates. The error terms are log odds, for mates 1 and 2."""

    ends: Floats  # these two as in Curves; outside CpGs, if those have their own
    background: Floats
    max_cycles: int  # of the reads that are cut short; 0 for none
    quality: Floats  # (2, QUALITY_BINS) added to the stated log odds
    cycle: Floats  # (2, len(CYCLE_STARTS))
    context: Floats  # (2, CONTEXT_BINS) by previous base or N, then base, as sequenced
    shared_error: float = 0.0
    bases: int = 0  # that it was learnt from
    usual_quality: int = 30  # the median stated one
    cpg: Curves | None = None
    cpg_share: float = 0.0  # of its Cs and Gs
    unseen: tuple[int, int] = (0, 0)  # bases at the 5' and the 3' end that were masked or clipped

    @property
    def outside_cpg(self) -> Curves:
        return Curves(self.ends, self.background)

    @property
    def overall(self) -> Curves:
        """The damage of CpGs and other sites together, as a tool sees it that cannot tell them."""
        return self.outside_cpg.mixed(self.cpg or self.outside_cpg, self.cpg_share)

    @functools.cached_property
    def damage(self) -> list[Damage]:
        """The Damage of single reads, first mates and second mates."""
        usual = self._by_role(self.outside_cpg)
        if self.cpg is None:
            return usual
        pairs = zip(usual, self._by_role(self.cpg), strict=True)
        return [replace(one, at_cpg=at_cpg) for one, at_cpg in pairs]

    def _by_role(self, given: Curves) -> list[Damage]:
        curves = np.zeros((3, REACH, 2))
        curves[:, :END_REACH] = given.ends.transpose(0, 2, 1)
        five, three = curves[FIVE_PRIME], curves[THREE_PRIME]
        end_table = (np.arange(1, LENGTHS + 1) == self.max_cycles).astype(int)
        return [
            Damage(_either(five, given.background), curves[THREE_PRIME:], end_table),
            Damage(_either(five, given.background), three[None]),
            # Mate 2 starts at the 3' end and reads the other strand, where C>T is G>A.
            Damage(_either(three, given.background)[:, ::-1], five[None, :, ::-1]),
        ]

    @functools.cached_property
    def recalibration(self) -> list[Recalibration]:
        """The error rates of single reads, first mates and second mates."""
        first, second = (
            Recalibration(
                extended(stated_log_odds()[:QUALITY_BINS] + self.quality[mate], QUALITIES),
                self.cycle[mate][BIN_OF_CYCLE],
                self.context[mate].reshape(5, 4),
                shared=self.shared_error,
            )
            for mate in range(2)
        )
        return [first, first, second]

    def terminal_rates(self) -> Floats:
        """C>T and G>A at the last base that was seen of the 5' and the 3' end; shape (2, 2)."""
        return self.overall.rates()[[FIVE_PRIME, THREE_PRIME], :, self.unseen]

    def true_quality(self, stated: int) -> float:
        """The Phred quality that bases of this stated one really have."""
        has_only_second_mates = self.quality[1].any() and not self.quality[0].any()
        log_odds = self.recalibration[-1 if has_only_second_mates else 0].quality[stated]
        return float(10 * np.log10(1 + np.exp(-log_odds)))

    def describe(self) -> str:
        """The library in words: "single-stranded, 5' C>T 28%, 3' C>T 31%; stated Q37 is Q33"."""
        stated = self.usual_quality
        return f"{self._describe_damage()}; stated Q{stated} is Q{self.true_quality(stated):.0f}"

    @property
    def kind(self) -> str:
        """The kind that the damage shows: single-stranded, double-stranded or unknown."""
        first = self._describe_damage().partition(",")[0]
        return first if first.endswith("-stranded") else "unknown"

    @property
    def udg(self) -> str:
        """The UDG treatment that the damage shows: none, half, full or unknown."""
        words = self._describe_damage().split(", ")
        if treatments := {"half-UDG", "full UDG", "UDG-treated"}.intersection(words):
            return {"half-UDG": "half", "full UDG": "full"}.get(treatments.pop(), "unknown")
        return (
            "none" if self.terminal_rates().max() > _PLAIN and not any(self.unseen) else "unknown"
        )

    @property
    def mixes_udg(self) -> bool:
        """Whether only some of the reads seem to be treated with UDG.

        Past the last two bases, UDG leaves damage at CpGs alone. So the damage elsewhere, over that
        at CpGs, is about the share of untreated reads. A modern contaminant dilutes both alike.
        """
        if self.cpg is None:
            return False
        usual, at_cpg = (
            one.ends[FIVE_PRIME, C_TO_T, 2:8].sum() for one in (self.outside_cpg, self.cpg)
        )
        return bool(_PARTLY_TREATED[0] * at_cpg < usual < _PARTLY_TREATED[1] * at_cpg)

    def undiluted(self, contamination: float) -> "Library":
        """The damage of the sample's own reads, if so many of all are undamaged strangers."""

        def scaled(curves: Curves) -> Curves:
            return Curves(*(np.minimum(one / (1 - contamination), MAX_DAMAGE) for one in curves))

        usual = scaled(self.outside_cpg)._asdict()
        return replace(self, **usual, cpg=self.cpg and scaled(self.cpg))

    def _describe_damage(self) -> str:
        rates = self.terminal_rates()
        at_three = C_TO_T if rates[THREE_PRIME, C_TO_T] > rates[THREE_PRIME, G_TO_A] else G_TO_A
        five, three = rates[FIVE_PRIME, C_TO_T], rates[THREE_PRIME, at_three]
        # Misplaced reads count as errors, and as damage that is the same all along.
        least = _VISIBLE + min(10 ** (-self.true_quality(self.usual_quality) / 10), _VISIBLE)
        least += min(self.overall.background.max(), _VISIBLE) + 2 * math.sqrt(
            _VISIBLE / self._ends_seen()
        )
        is_damaged = max(five, three) >= least
        shows_cpg = bool(self.cpg) and (max(five, three) > _PLAIN or self._is_damaged_at_cpg())
        words = []
        if is_damaged and three < max(_VISIBLE, five / 10):
            words.append("damaged at the 5' end only")
        elif is_damaged:
            words.append("single-stranded" if at_three == C_TO_T else "double-stranded")
        words += filter(
            None, [self._treatment(at_three, is_damaged=is_damaged, shows_cpg=shows_cpg)]
        )
        if not words:
            words.append("no damage seen" if any(self.unseen) else "undamaged")
        if is_damaged:
            words += [f"5' C>T {_percent(five)}", f"3' {_NAMES[at_three]} {_percent(three)}"]
        if self.cpg and shows_cpg:
            inner = (_percent(_inner_rate(curves)) for curves in (self.cpg, self.outside_cpg))
            words.append("inner C>T {} at CpG and {} elsewhere".format(*inner))
        if any(self.unseen):
            words.append("past {} and {} unseen bases at the ends".format(*self.unseen))
        return ", ".join(words)

    def _is_damaged_at_cpg(self) -> bool:
        """Whether C>T at CpG rises toward the 5' end, as deamination does.

        Misplaced reads show variants of CpGs all along.
        """
        assert self.cpg
        last = self.cpg.rates()[FIVE_PRIME, C_TO_T, self.unseen[FIVE_PRIME] :][:_OUTER].mean()
        bases = _OUTER * self._ends_seen() * self.cpg_share
        return bool(last > 2 * _inner_rate(self.cpg) + 3 * math.sqrt(last / (bases or math.inf)))

    def _ends_seen(self) -> float:
        return self.bases / _BASES_PER_END if self.bases else math.inf

    def _treatment(self, at_three: int, *, is_damaged: bool, shows_cpg: bool) -> str | None:
        """Words for the UDG treatment, if any shows.

        UDG removes uracil, but not the T that a methylated C turns into.
        """
        usual = self.ends[FIVE_PRIME, C_TO_T] + self.ends[THREE_PRIME, at_three]
        at_cpg = _inner_rate(self.cpg) if self.cpg and shows_cpg else 0.0
        spares_cpg = at_cpg > max(_SPARED * _inner_rate(self.outside_cpg), _VISIBLE / 2)
        if any(self.unseen):
            return "UDG-treated" if spares_cpg else None
        if spares_cpg and self.cpg:
            last = self.cpg.ends[FIVE_PRIME, C_TO_T, 0] + self.cpg.ends[THREE_PRIME, at_three, 0]
            return "half-UDG" if is_damaged and usual[0] > last / 10 else "full UDG"
        # Half UDG leaves the last base or two; untreated, the next few keep much of their damage.
        return "half-UDG" if is_damaged and usual[2:6].mean() < 0.1 * usual[0] else None


def _inner_rate(curves: Curves) -> float:
    return float(curves.rates()[FIVE_PRIME, C_TO_T, _INNER].mean())


def _either(first: Floats, second: Floats) -> Floats:
    return first + second - first * second


def _percent(rate: float) -> str:
    return f"{rate:.0%}" if rate >= 0.095 else f"{rate:.1%}"
