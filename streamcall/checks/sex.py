"""The karyotype, from the depth of each sex chromosome over the autosomes': a half for each copy.

``rates_of`` measures those rates where reads can lie at all, and ``sex_of`` judges them. Much of a
Y is N or repeats that get no reads, and how much varies with the species. So in shotgun data,
stretches that are far below the rest of their chromosome are left out, and piles too.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.genome.stretches import AUTOSOME
from streamcall.summaries.coverage import Coverage, Depths
from streamcall.support.arrays import Flags, Floats

SHOTGUN, AT_LISTED_SITES, AT_TARGETS, CAPTURED = "genome", "listed sites", "targets", "capture"
_PER_GROUP = 25  # reads that one copy gives, in each group of stretches that is judged
_LOW, _PILE, _DEVIATIONS = 0.7, 3.0, 2.5
_LEAST_LIVE, _FEWEST_LIVE = 0.04, 3  # of a Y: the share of its sites, and the groups
_LEAST_SEQUENCED = 0.02
_ENRICHED = 3  # times the genome's depth, at listed sites that were captured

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


class Count(NamedTuple):
    """The reads and the sites of one kind of chromosome."""

    reads: float  # that the bases are worth, as evidence
    sites: float
    is_patchy: bool = False  # a small part has much more depth than the whole
    live_share: float = 1.0  # of the chromosome's sites, that were kept

    @property
    def density(self) -> float:
        return self.reads / self.sites if self.sites else math.nan


class Rates(NamedTuple):
    """One sample's counts on the autosomes and on each sex chromosome."""

    basis: str
    system: str  # XY or ZW
    autosomes: Count
    shared: Count  # X or Z, which both sexes have
    limited: Count  # Y or W

    def of(self, count: Count) -> tuple[float, float]:
        """The depth of ``count`` over the autosomes', and its standard error."""
        if not (self.autosomes.reads and count.sites):
            return math.nan, math.nan
        reads = max(count.reads, 1)  # or a Y without reads would have no error
        scale = 1 / count.sites / self.autosomes.density
        return count.reads * scale, scale * math.sqrt(reads + reads**2 / self.autosomes.reads)


class Sex(NamedTuple):
    """A karyotype, or UNKNOWN, with the rates that it was judged by."""

    karyotype: str
    rates: Rates
    note: str = ""  # why it is unknown, or what it assumes

    @property
    def letter(self) -> str:
        """The sex as M, F or U."""
        if self.karyotype == UNKNOWN:
            return "U"
        return "M" if "Y" in self.karyotype or self.karyotype == "ZZ" else "F"

    @property
    def has_one_x(self) -> bool:
        """Whether the karyotype has just one X, or one Z."""
        return self.karyotype.count(self.rates.system[0]) == 1


def rates_of(coverage: Coverage, sample_index: int, read_length: float, reads: int) -> Rates:
    """Count a sample's reads by kind of chromosome, in the way that suits shotgun or capture data.

    ``reads`` is the sample's total, or 0 if they were not counted.
    """
    kinds, has_targets = coverage.stretches.kinds, coverage.setup.options.targets is not None
    system = "ZW" if "Z" in kinds and "X" not in kinds else "XY"
    chosen = [kinds == kind for kind in (AUTOSOME, *system)]
    depths, listed = coverage.everywhere(sample_index), coverage.at_listed_sites(sample_index)

    def plainly(basis: str, own: Depths, per_read: float) -> Rates:
        counts = (Count(own.bases[one].sum() / per_read, own.sites[one].sum()) for one in chosen)
        return Rates(basis, system, *counts)

    if coverage.sees_only_listed or listed.depth(chosen[0]) > _ENRICHED * depths.depth(chosen[0]):
        # A read that covers several sites is one piece of evidence.
        by_chance = 1 + read_length * coverage.listed_share
        return plainly(
            AT_LISTED_SITES, listed, max(listed.bases.sum() / (reads or math.inf), by_chance)
        )
    if has_targets:
        per_read = depths.bases.sum() / reads if reads else read_length
        return plainly(AT_TARGETS, depths, max(min(1.3 * per_read, read_length), 1))
    depths = _without_unsequenced(depths, coverage.sequenced, chosen[2])
    whole = plainly(CAPTURED, depths, read_length)
    if not whole.autosomes.reads or not whole.autosomes.sites:
        return whole._replace(basis=SHOTGUN)
    parts = [(depths.bases[one] / read_length, depths.sites[one]) for one in chosen]
    autosomes = _where_live(*parts[0], whole.autosomes.density, is_known=False)
    counts = [_where_live(*part, autosomes.density, is_known=True) for part in parts[1:]]
    depth = autosomes.density * read_length
    if _lie_in_piles(depths, chosen[0], depth) or _is_mostly_piles(*parts[2], autosomes.density):
        return whole
    return Rates(SHOTGUN, system, autosomes, *counts)


def _without_unsequenced(depths: Depths, sequenced: Floats, is_y: Flags) -> Depths:
    # Reads on a Y that is N nearly all over mean that the reference was cut down to fit them.
    if depths.bases[is_y].any() and sequenced[is_y].mean() <= _LEAST_SEQUENCED:
        return depths
    return depths._replace(sites=depths.sites * ((sequenced > 0) | (depths.bases > 0)))


def _grouped(reads: Floats, sites: Floats, density: float) -> tuple[Floats, Floats]:
    """Neighbours, joined until each group has enough reads to be judged."""
    groups = ((sites.cumsum() - sites) * density / 2 // _PER_GROUP).astype(int)
    _, groups = np.unique(groups, return_inverse=True)
    reads, sites = (np.bincount(groups, one).astype(float) for one in (reads, sites))
    return reads[sites > 0], sites[sites > 0]


def _is_pile(reads: Floats, usual: Floats) -> Flags:
    return np.sqrt(reads) > np.sqrt(_PILE * usual) + _DEVIATIONS


def _where_live(reads: Floats, sites: Floats, usual: float, *, is_known: bool) -> Count:
    """The Count of a chromosome, without its piles and the stretches that get too few reads.

    ``usual`` is the autosomes' density: the true one if that ``is_known``, else their mean.
    """
    reads, sites = _grouped(reads, sites, usual)
    if not is_known and (has_reads := reads > _PER_GROUP / 5).any():
        usual = float(np.median(reads[has_reads] / sites[has_reads]))
    is_kept = ~_is_pile(reads, usual * sites)
    reads, sites = reads[is_kept], sites[is_kept]
    whole = Count(reads.sum(), sites.sum())
    if not whole.reads:
        return whole
    # What a read finds around it, which stretches without reads do not lower.
    density = max(float(reads @ (reads - 1) / (reads @ sites)), whole.density)
    due = _LOW * density * sites
    is_live = reads >= due - _DEVIATIONS * np.sqrt(due)
    live = Count(reads[is_live].sum(), sites[is_live].sum())
    live = live._replace(live_share=live.sites / whole.sites)
    is_enough = is_live.sum() >= _FEWEST_LIVE and live.sites >= _LEAST_LIVE * whole.sites
    if is_live.all() or is_enough or not is_known:
        return live
    return whole._replace(is_patchy=density > usual / 10)


def _lie_in_piles(depths: Depths, chosen: Flags, depth: float) -> bool:
    """Whether reads overlap far more than they would at random, at this mean depth."""
    by_chance = depth / -math.expm1(-depth) - 1 if depth else 0.0
    has_reads = chosen & (depths.covered > 0)
    # The median of the stretches, so that one collapsed repeat does not decide.
    return bool(
        np.median(depths.bases[has_reads] / depths.covered[has_reads]) - 1 > 2.5 * by_chance + 0.05
    )


def _is_mostly_piles(reads: Floats, sites: Floats, usual: float) -> bool:
    """Whether much of a Y lies in piles, as after capture, since panels are far denser there."""
    reads, sites = _grouped(reads, sites, usual)
    is_pile = _is_pile(reads, usual * sites * 2 / _PILE)
    return bool(is_pile.sum() >= _FEWEST_LIVE and sites[is_pile].sum() > sites.sum() / 10)


def sex_of(rates: Rates) -> Sex:
    """The karyotype that plainly fits these rates best, or UNKNOWN with the reason."""
    x, y = rates.system[0], rates.system[1]
    if not rates.autosomes.sites and not rates.shared.sites:
        return Sex(
            UNKNOWN,
            rates,
            "no contig of known length is an autosome or an X, in the regions of this run",
        )
    if not rates.shared.sites:
        return Sex(
            UNKNOWN,
            rates,
            "no X or Z is among the sites; if it has another name, give --chromosomes X=NAME",
        )
    if rates.autosomes.reads < _FEWEST_READS:
        return Sex(UNKNOWN, rates, f"too few reads lie on autosomes (under {_FEWEST_READS})")
    (best, own), (rival, theirs), *_ = sorted(_misfits(rates, 0).items(), key=lambda item: item[1])
    seen = f"{x} has {rates.of(rates.shared)[0]:.2f} of the autosomes' depth"
    seen += f" and {y} {rates.of(rates.limited)[0]:.2f}" if rates.limited.sites else ""
    if rates.basis == CAPTURED and (best not in _USUAL or not rates.limited.sites):
        problem = "the reads lie in piles, as after capture (or if duplicates are left in)"
        return Sex(UNKNOWN, rates, f"{problem}; give the panel with --alleles or --targets")
    if _misfits(rates, _SLACK)[best] > _FITS or (best == "X0" and rates.limited.is_patchy):
        remedy = "suspect contamination, or a part of the genome"
        if not rates.shared.reads:
            remedy = f"no read lies on {x}, so give the whole genome's"
        return Sex(UNKNOWN, rates, f"{seen}, which fits no karyotype; {remedy}")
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
        more = slack if name in _USUAL else 0.0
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
