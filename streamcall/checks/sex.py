"""The karyotype, from the depth that each number of copies should give: a half for each."""

import math
from typing import NamedTuple

from streamcall.checks.rates import CAPTURED, SHOTGUN, Count, Rates

UNKNOWN = "unknown"
Range = tuple[float, float]
# The rates that each number of copies may give, with a tenth of the reads from someone else.
_BY_X = {1: (0.45, 0.58), 2: (0.88, 1.05), 3: (1.35, 1.55)}
_BY_X_IF_CAPTURED = {1: (0.35, 0.58), 2: (0.72, 1.05), 3: (1.2, 1.55)}  # panels favour autosomes
_NO_Y, _ONE_Y, _TWO_Y = (0.0, 0.06), (0.35, 0.56), (0.85, 1.15)
_THIN_Y = (0.2, 0.56)  # beside one X, a Y may have lost much to repeats
_KARYOTYPES = {
    "XX": (2, _NO_Y),
    "XY": (1, _THIN_Y),
    "XXY": (2, _ONE_Y),
    "XYY": (1, _TWO_Y),
    "XXX": (3, _NO_Y),
    "X0": (1, _NO_Y),
}
_USUAL = ("XX", "XY")
_SLACK = 0.07  # further outside their ranges, for those two
_SURE, _FITS = 14.0, 16.0  # chi-squared: by which it must beat each other, and its own at most
_FEWEST_READS = 100
_LEAST_Y_OF_XXY = 0.12  # of its sites; short reads map to a sixth of a human's


class Sex(NamedTuple):
    karyotype: str
    rates: Rates
    note: str = ""  # why it is unknown, or what it assumes

    @property
    def letter(self) -> str:
        """M, F or U."""
        if self.karyotype == UNKNOWN:
            return "U"
        return "M" if "Y" in self.karyotype or self.karyotype == "ZZ" else "F"

    @property
    def has_one_x(self) -> bool:
        """Or one Z."""
        return self.karyotype.count(self.rates.system[0]) == 1


def sex_of(rates: Rates) -> Sex:
    x, y = rates.system[0], rates.system[1]
    if not rates.autosomes.sites and not rates.shared.sites:
        return Sex(
            UNKNOWN,
            rates,
            "no contig of known length is an autosome or an X; give -f, or see --chromosomes",
        )
    if not rates.shared.sites:
        return Sex(
            UNKNOWN,
            rates,
            "no X or Z is among the sites; if it has another name, give --chromosomes",
        )
    if rates.autosomes.reads < _FEWEST_READS:
        return Sex(UNKNOWN, rates, "too few reads lie on autosomes; give the whole genome's")
    (best, own), (rival, theirs), *_ = sorted(_misfits(rates, 0).items(), key=lambda item: item[1])
    seen = f"{x} has {rates.of(rates.shared)[0]:.2f} of the autosomes' depth"
    seen += f" and {y} {rates.of(rates.limited)[0]:.2f}" if rates.limited.sites else ""
    if rates.basis == CAPTURED and (best not in _USUAL or not rates.limited.sites):
        problem = "the reads lie in piles, as after capture (or if duplicates are left in)"
        return Sex(UNKNOWN, rates, f"{problem}; give the panel with --alleles or --targets")
    if _misfits(rates, _SLACK)[best] > _FITS or (best == "X0" and rates.limited.is_patchy):
        return Sex(
            UNKNOWN,
            rates,
            f"{seen}, which fits no karyotype; suspect contamination, or a part of the genome",
        )
    if best == "XXY" and (share := rates.limited.live_share) < _LEAST_Y_OF_XXY:
        problem = f"reads lie on only {share:.0%} of {y}, and may be from copies elsewhere"
        return Sex(UNKNOWN, rates, f"{seen}; but {problem}; mask that part, or use --targets")
    names = str.maketrans("XY", rates.system)
    if theirs - own < _SURE:
        either = f"{best} from {rival}".translate(names)
        return Sex(UNKNOWN, rates, f"there are too few reads to tell {either}; sequence more")
    if rates.system == "ZW" and best not in _USUAL:
        return Sex(UNKNOWN, rates, f"{seen}, as in {best.translate(names)}")
    note = "" if rates.limited.sites else f"it is judged by {x} alone, as no {y} is among the sites"
    if best == "X0" and not rates.limited.reads:
        note = "no read at all lies on Y; if those were removed, it is XY"
    return Sex(best.translate(names), rates, note)


def _misfits(rates: Rates, slack: float) -> dict[str, float]:
    """Each karyotype's chi-squared."""
    by_x = _BY_X if rates.basis == SHOTGUN else _BY_X_IF_CAPTURED
    found = {}
    for name, (copies, of_y) in _KARYOTYPES.items():
        if not rates.limited.sites and name not in (*_USUAL, "XXX"):
            continue
        if rates.basis == CAPTURED:  # a panel that is not known may be of any density on Y
            if name == "XYY":
                continue
            of_y = (of_y[0], math.inf) if of_y[0] else of_y
        more = slack * (name in _USUAL)
        found[name] = _misfit(rates, rates.shared, by_x[copies], more) + _misfit(
            rates, rates.limited, of_y, more
        )
    return found


def _misfit(rates: Rates, count: Count, allowed: Range, slack: float) -> float:
    if not count.sites:
        return 0.0
    scale = count.sites * rates.autosomes.density
    due = min(max(count.reads, (allowed[0] - slack) * scale), (allowed[1] + slack) * scale)
    # The square root of a count has a standard error of a half.
    return 4 * (math.sqrt(count.reads) - math.sqrt(due)) ** 2 / (1 + due / rates.autosomes.reads)
