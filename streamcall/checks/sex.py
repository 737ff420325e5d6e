"""The karyotype, from the depth of each sex chromosome over the autosomes': a half for each copy.

``rates_of`` measures those rates where reads can lie at all, and ``sex_of`` judges them. Much of a
Y is N or repeats that get no reads, and how much varies with the species. So in shotgun data,
stretches that are far below the rest of their chromosome are left out, and piles too.

Where depth is uneven, the reads are worth less than their number. The errors then go by how much
the stretches differ.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.stretches import AUTOSOME
from streamcall.summaries.coverage import Coverage, Depths
from streamcall.support.arrays import Flags, Floats

SHOTGUN, AT_LISTED_SITES, AT_TARGETS, CAPTURED = "genome", "listed sites", "targets", "capture"
UNEVEN = "uneven"  # so much that no stretch can be told to be too low
_PER_GROUP = 25  # reads that one copy gives, in each group of stretches that is judged
_LOW, _PILE, _DEVIATIONS = 0.7, 3.0, 2.5
_LEAST_LIVE, _FEWEST_LIVE = 0.04, 3  # of a Y: the share of its sites, and the groups
_LEAST_SEQUENCED = 0.02
# In even data, the stretches that are left out hold few of the reads, or are a few piles.
_MOST_LOST, _MOST_LOST_ON_Y, _MOST_PILES = 0.1, 0.5, 0.05
_DEAD = 0.01  # of the autosomes' depth, where no read of the sample's own can lie
_FEWEST_BLOCKS = 16  # to measure the spread of long pieces by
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
_GIVE_PANEL = "give the panel with --alleles or --targets"
_LEAST_Y_OF_XXY = 0.12  # of its sites; short reads map to a sixth of a human's


class Count(NamedTuple):
    """The reads and the sites of one kind of chromosome."""

    reads: float  # that the bases are worth, as evidence
    sites: float
    is_patchy: bool = False  # a small part has much more depth than the whole
    live_share: float = 1.0  # of the chromosome's sites, that were kept
    excess: float = 0.0  # the variance of ``reads`` that its stretches show, beyond a count's
    spread: float = 0.0  # the same for a piece of autosome that is as long, over its reads squared

    @property
    def density(self) -> float:
        return self.reads / self.sites if self.sites else math.nan

    def variance(self, reads: float) -> float:
        """The variance of its reads, where so many are due."""
        return reads + max(self.excess, self.spread * reads**2)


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
        return count.reads * scale, scale * math.sqrt(count.variance(reads) + reads**2 * self.doubt)

    @property
    def doubt(self) -> float:
        """The variance of the autosomes' depth, over its square."""
        return self.autosomes.variance(self.autosomes.reads) / self.autosomes.reads**2


class _Groups(NamedTuple):
    """Neighbouring stretches of one kind, joined until each group has enough reads to be judged."""

    reads: Floats
    sites: Floats

    def where(self, is_kept: Flags) -> "_Groups":
        return _Groups(self.reads[is_kept], self.sites[is_kept])

    def total(self) -> Count:
        reads = self.reads.sum()
        return Count(reads, self.sites.sum(), excess=self.dispersion() * reads)

    def dispersion(self, joined: int = 1) -> float:
        """By what share blocks of so many groups vary more than counts; 0 if it may be chance."""
        if len(self.reads) < 2 * joined or not self.reads.any():
            return 0.0
        reads, sites = (np.add.reduceat(one, range(0, len(one), joined)) for one in self)
        due, freedom = sites * reads.sum() / sites.sum(), len(reads) - 1
        found = float(((reads - due) ** 2 / due).sum()) / freedom - 1
        return found if found > _DEVIATIONS * math.sqrt(2 / freedom) else 0.0

    def spread(self, sites: float) -> float:
        """The variance of a piece of so many sites beyond a count's, over its reads squared.

        Neighbours may be alike, as in GC content, so blocks up to that size are tried too.
        """
        if not (sites and self.reads.any()):
            return 0.0
        longest = min(sites / self.sites.mean(), len(self.sites) / _FEWEST_BLOCKS)
        found = max(self.dispersion(one) for one in (1, 4, 16) if one <= max(longest, 1))
        return found * self.sites.sum() / self.reads.sum() / sites


class _Live(NamedTuple):
    """What is left of a chromosome without its piles and the stretches that get too few reads."""

    groups: _Groups
    total: Count
    is_even: bool  # so leaving those out has not chosen among stretches that are all sound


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


def is_enriched(coverage: Coverage, sample_index: int) -> bool:
    """Whether a sample is far deeper at the sites of --alleles than elsewhere."""
    autosomes = coverage.stretches.kinds == AUTOSOME
    listed, depths = coverage.at_listed_sites(sample_index), coverage.everywhere(sample_index)
    return listed.depth(autosomes) > _ENRICHED * depths.depth(autosomes)


def rates_of(coverage: Coverage, sample_index: int, read_length: float, reads: int) -> Rates:
    """Count a sample's reads by kind of chromosome, in the way that suits shotgun or capture data.

    ``reads`` is the sample's total, or 0 if they were not counted.
    """
    kinds, has_targets = coverage.stretches.kinds, coverage.setup.options.targets is not None
    system = "ZW" if "Z" in kinds and "X" not in kinds else "XY"
    chosen = [kinds == kind for kind in (AUTOSOME, *system)]
    depths, listed = coverage.everywhere(sample_index), coverage.at_listed_sites(sample_index)

    def plainly(basis: str, own: Depths, per_read: float) -> Rates:
        parts = [(own.bases[one] / per_read, own.sites[one]) for one in chosen]
        density = parts[0][0].sum() / (parts[0][1].sum() or math.inf)
        groups = [_grouped(*part, density) for part in parts]
        counts = (
            some.total()._replace(reads=own.bases[one].sum() / per_read)
            for some, one in zip(groups, chosen, strict=True)
        )
        return _rates(basis, system, groups[0], *counts)

    if coverage.sees_only_listed or is_enriched(coverage, sample_index):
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
    density = autosomes.total.density
    shared, limited = (_where_live(*part, density, is_known=True) for part in parts[1:])
    depth = density * read_length
    if _lie_in_piles(depths, chosen[0], depth) or _is_mostly_piles(*parts[2], density):
        return whole
    # A panel may be of a sex chromosome alone.
    for own, live in zip(chosen[1:], (shared, limited), strict=True):
        if live.total.reads < _FEWEST_READS:
            continue
        by_chance = _overlap_by_chance(max(depth, live.total.density * read_length))
        if _overlap(depths, own) > 1.75 * max(by_chance, _overlap(depths, chosen[0])) + 0.05:
            return whole
    if not (autosomes.is_even and shared.is_even):
        return whole._replace(basis=UNEVEN, limited=_where_any(*parts[2], whole))
    return _rates(SHOTGUN, system, autosomes.groups, autosomes.total, shared.total, limited.total)


def _rates(basis: str, system: str, usual: _Groups, *counts: Count) -> Rates:
    """The Rates of these counts, each taken to vary at least as the autosomes' groups do."""
    return Rates(basis, system, *(one._replace(spread=usual.spread(one.sites)) for one in counts))


def _without_unsequenced(depths: Depths, sequenced: Floats, is_y: Flags) -> Depths:
    # Reads on a Y that is N nearly all over mean that the reference was cut down to fit them.
    if depths.bases[is_y].any() and sequenced[is_y].mean() <= _LEAST_SEQUENCED:
        return depths
    return depths._replace(sites=depths.sites * ((sequenced > 0) | (depths.bases > 0)))


def _grouped(reads: Floats, sites: Floats, density: float) -> _Groups:
    groups = ((sites.cumsum() - sites) * density / 2 // _PER_GROUP).astype(int)
    _, groups = np.unique(groups, return_inverse=True)
    reads, sites = (np.bincount(groups, one).astype(float) for one in (reads, sites))
    return _Groups(reads, sites).where(sites > 0)


def _is_pile(reads: Floats, usual: Floats) -> Flags:
    return np.sqrt(reads) > np.sqrt(_PILE * usual) + _DEVIATIONS


def _where_live(reads: Floats, sites: Floats, usual: float, *, is_known: bool) -> _Live:
    """Leave out a chromosome's piles, and the stretches that get too few reads.

    ``usual`` is the autosomes' density: the true one if that ``is_known``, else their mean.
    """
    reads, sites = groups = _grouped(reads, sites, usual)
    if not is_known and (has_reads := reads > _PER_GROUP / 5).any():
        usual = float(np.median(reads[has_reads] / sites[has_reads]))
    is_pile = _is_pile(reads, usual * sites)
    has_few_piles = is_pile.sum() < max(_FEWEST_LIVE, _MOST_PILES * len(reads))
    reads, sites = groups = groups.where(~is_pile)
    if not (whole := groups.total()).reads:
        return _Live(groups, whole, has_few_piles)
    # What a read finds around it, which stretches without reads do not lower.
    density = max(float(reads @ (reads - 1) / (reads @ sites)), whole.density)
    due = _LOW * density * sites
    kept = groups.where(reads >= due - _DEVIATIONS * np.sqrt(due))
    live = kept.total()._replace(live_share=kept.sites.sum() / whole.sites)
    lost = 1 - live.reads / whole.reads
    is_even = has_few_piles and lost <= _MOST_LOST
    is_enough = len(kept.sites) >= _FEWEST_LIVE and live.sites >= _LEAST_LIVE * whole.sites
    if is_known and not (is_enough or len(kept.sites) == len(sites)):
        return _Live(groups, whole._replace(is_patchy=density > usual / 10), is_even)
    if lost > _MOST_LOST_ON_Y:  # what is left may be piles, and the rest the true depth
        live = live._replace(excess=live.excess + (live.reads - whole.density * live.sites) ** 2)
    return _Live(kept, live, is_even)


def _where_any(reads: Floats, sites: Floats, whole: Rates) -> Count:
    """The Count of an uneven Y, without the stretches that get next to no reads."""
    usual = whole.autosomes.density
    groups = _grouped(reads, sites, usual)
    kept = groups.where(groups.reads > _DEAD * usual * groups.sites)
    if len(kept.sites) < _FEWEST_LIVE or (live := kept.total()).density < _THIN_Y[0] * usual:
        return whole.limited
    return live._replace(spread=whole.limited.spread * whole.limited.sites / live.sites)


def _lie_in_piles(depths: Depths, chosen: Flags, depth: float) -> bool:
    """Whether reads overlap far more than they would at random, at this mean depth."""
    return _overlap(depths, chosen) > 2.5 * _overlap_by_chance(depth) + 0.05


def _overlap_by_chance(depth: float) -> float:
    return depth / -math.expm1(-depth) - 1 if depth else 0.0


def _overlap(depths: Depths, chosen: Flags) -> float:
    """The bases at a covered site, beyond the first."""
    has_reads = chosen & (depths.covered > 0)
    # The median of the stretches, so that one collapsed repeat does not decide.
    return float(np.median(depths.bases[has_reads] / depths.covered[has_reads])) - 1


def _is_mostly_piles(reads: Floats, sites: Floats, usual: float) -> bool:
    """Whether much of a Y lies in piles, as after capture, since panels are far denser there."""
    reads, sites = _grouped(reads, sites, usual)
    is_pile = _is_pile(reads, usual * sites * 2 / _PILE)
    return bool(is_pile.sum() >= _FEWEST_LIVE and sites[is_pile].sum() > sites.sum() / 10)


def panel_remedy(options: Options) -> str:
    """How a run whose panel is not known can be told of it."""
    if options.alleles is not None:
        return "give their own panel, since the listed sites are not much deeper than the rest"
    if options.has_method or options.is_qc:
        return _GIVE_PANEL
    # With --targets, theta would be estimated from SNPs that were chosen for varying.
    return "give the panel to `streamcall qc --alleles FILE`"


def sex_of(rates: Rates, give_panel: str = _GIVE_PANEL, *, knows_x: bool = False) -> Sex:
    """The karyotype that plainly fits these rates best, or UNKNOWN with the reason.

    ``knows_x``: some contig is an X or a Z, even if the run has none of its sites.
    """
    x, y = rates.system[0], rates.system[1]
    if_captured = f"if the reads were captured, {give_panel}"
    if not rates.autosomes.sites and not rates.shared.sites:
        return Sex(
            UNKNOWN,
            rates,
            "no contig of known length is an autosome or an X, in the regions of this run",
        )
    if not rates.shared.sites and knows_x:
        return Sex(UNKNOWN, rates, f"no site of {x} is among those of this run")
    if not rates.shared.sites:
        return Sex(
            UNKNOWN,
            rates,
            "no X or Z is among the sites; if it has another name, give --chromosomes X=NAME",
        )
    if rates.autosomes.reads < _FEWEST_READS:
        return Sex(UNKNOWN, rates, f"too few usable reads lie on autosomes (under {_FEWEST_READS})")
    (best, own), (rival, theirs), *_ = sorted(_misfits(rates, 0).items(), key=lambda item: item[1])
    seen = f"{x} has {rates.of(rates.shared)[0]:.2f} of the autosomes' depth"
    seen += f" and {y} {rates.of(rates.limited)[0]:.2f}" if rates.limited.sites else ""
    is_plain = best in _USUAL and rates.limited.sites
    if rates.basis == CAPTURED and not is_plain:
        problem = "the reads lie in piles, as after capture"
        return Sex(UNKNOWN, rates, f"{problem}; {give_panel}")
    if rates.basis == UNEVEN and not is_plain:
        return Sex(UNKNOWN, rates, f"{seen}, but depth is too uneven to go by; {if_captured}")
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
        counts = (one._replace(excess=0.0, spread=0.0) for one in rates[2:])
        if_even = _misfits(Rates(rates.basis, rates.system, *counts), 0)
        if if_even[rival] - if_even[best] >= _SURE:
            remedy = "" if rates.basis in (AT_LISTED_SITES, AT_TARGETS) else f"; {if_captured}"
            return Sex(UNKNOWN, rates, f"depth is too uneven to tell {either}{remedy}")
        return Sex(UNKNOWN, rates, f"there are too few reads to tell {either}; sequence more")
    if rates.system == "ZW" and best not in _USUAL:
        return Sex(UNKNOWN, rates, f"{seen}, as in {best.translate(names)}")
    note = "" if rates.limited.sites else f"it is judged by {x} alone, as no {y} is among the sites"
    if best == "X0" and not rates.limited.reads:
        note = "no read at all lies on Y; if those were removed, it is XY"
    if best == "XY" and rates.basis == CAPTURED and rates.system == "XY":
        note = "the reads lie in piles, and without their panel cannot tell one Y from two"
    if best == "XX" and rates.basis == CAPTURED:
        note = f"the reads lie in piles, and this holds only if their panel has targets on {y}"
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
    if due == count.reads:
        return 0.0
    # This middle makes it the square roots that are compared, whose error does not vary.
    middle = (math.sqrt(count.reads) + math.sqrt(due)) ** 2 / 4
    return (count.reads - due) ** 2 / (count.variance(middle) + middle * due * rates.doubt)
