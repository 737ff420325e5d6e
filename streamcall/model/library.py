"""streamcall's own model of one library: damage at each end of the molecule, and error rates."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from streamcall.model.damage import C_TO_T, G_TO_A, LENGTHS, REACH, Damage, extended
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
_BASES_PER_END = 300  # about so many bases come with each C at the end of a molecule
_NAMES = {C_TO_T: "C>T", G_TO_A: "G>A"}


@dataclass(frozen=True, eq=False)
class Library:
    """Damage is on the molecule's strand. The error terms are log odds, for mates 1 and 2."""

    ends: Floats  # (3, 2, END_REACH) by end, C>T or G>A, and distance
    background: Floats  # (2,)
    max_cycles: int  # of the reads that are cut short; 0 for none
    quality: Floats  # (2, QUALITY_BINS) added to the stated log odds
    cycle: Floats  # (2, len(CYCLE_STARTS))
    context: Floats  # (2, CONTEXT_BINS) by previous base or N, then base, as sequenced
    shared_error: float = 0.0
    bases: int = 0  # that it was learnt from
    usual_quality: int = 30  # the median stated one

    @functools.cached_property
    def damage(self) -> list[Damage]:
        """For single reads, first mates and second mates."""
        curves = np.zeros((3, REACH, 2))
        curves[:, :END_REACH] = self.ends.transpose(0, 2, 1)
        five, three = curves[FIVE_PRIME], curves[THREE_PRIME]
        end_table = (np.arange(1, LENGTHS + 1) == self.max_cycles).astype(int)
        return [
            Damage(_either(five, self.background), curves[THREE_PRIME:], end_table),
            Damage(_either(five, self.background), three[None]),
            # Mate 2 starts at the 3' end and reads the other strand, where C>T is G>A.
            Damage(_either(three, self.background)[:, ::-1], five[None, :, ::-1]),
        ]

    @functools.cached_property
    def recalibration(self) -> list[Recalibration]:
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
        """Shape (2, 2): at the 5' and the 3' end's last base, C>T and G>A."""
        return _either(self.ends[:CUT_SHORT, :, 0], self.background)

    def true_quality(self, stated: int) -> float:
        has_only_second_mates = self.quality[1].any() and not self.quality[0].any()
        log_odds = self.recalibration[-1 if has_only_second_mates else 0].quality[stated]
        return float(10 * np.log10(1 + np.exp(-log_odds)))

    def describe(self) -> str:
        """Such as "single-stranded, 5' C>T 28%, 3' C>T 31%; stated Q37 is Q33"."""
        stated = self.usual_quality
        return f"{self._describe_damage()}; stated Q{stated} is Q{self.true_quality(stated):.0f}"

    def _describe_damage(self) -> str:
        rates = self.terminal_rates()
        at_three = C_TO_T if rates[THREE_PRIME, C_TO_T] > rates[THREE_PRIME, G_TO_A] else G_TO_A
        five, three = rates[FIVE_PRIME, C_TO_T], rates[THREE_PRIME, at_three]
        ends = self.bases / _BASES_PER_END if self.bases else math.inf
        if max(five, three) < _VISIBLE + 2 * math.sqrt(_VISIBLE / ends):
            return "undamaged"
        kind = "single-stranded" if at_three == C_TO_T else "double-stranded"
        if three < max(_VISIBLE, five / 10):
            kind = "damaged at the 5' end only"
        # UDG leaves the last base or two; untreated, the next few keep a good part of their damage.
        curves = self.ends[FIVE_PRIME, C_TO_T] + self.ends[THREE_PRIME, at_three]
        if curves[2:6].mean() < 0.1 * curves[0]:
            kind += ", half-UDG"
        return f"{kind}, 5' C>T {_percent(five)}, 3' {_NAMES[at_three]} {_percent(three)}"


def _either(first: Floats, second: Floats) -> Floats:
    return first + second - first * second


def _percent(rate: float) -> str:
    return f"{rate:.0%}" if rate >= 0.095 else f"{rate:.1%}"
