"""The likelihood of each share of contamination, at the SNPs that --frequencies lists.

At a site, the sample has a share g of the second allele and the contaminant a share h, so a read
has it with the chance (1 - c) g + c h. How g and h are distributed is not known well: the sample
may be inbred or of another population, and the contaminant one person or many. So the likelihood
is kept under several such hypotheses, and in blocks of the genome for a jackknife.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.chromosomes import pseudoautosomal
from streamcall.genome.contigs import POSITION_BITS, locus_of
from streamcall.genome.genome import Genome
from streamcall.jit import kernel
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import UNDAMAGED, ErrorModels
from streamcall.pileup.listing import (
    UNCOVERED,
    Observations,
    list_observations,
    observations_of,
    places_in,
)
from streamcall.repeats.finder import Repeats
from streamcall.summaries.shares import SHARES, allele_shares, interpolation, is_new_evidence
from streamcall.summaries.summary import Needs, Setup, Summary, TileView
from streamcall.support.arrays import Floats, Integers, Table, columns, run_starts
from streamcall.support.dna import TRANSITION, N

AUTOSOMES, SEX_CHROMOSOME = range(2)
BLOCKS, _BLOCK_BITS = 24, 16
_RAREST = 0.05  # rarer alleles say little, and their frequencies carry over badly
_MOST_READS = 50  # of a site
_AT_A_TIME = 2000  # sites
_SAMPLE_LEVELS, _LEVELS = 3, 4  # g is 0, 1/2 or 1; h is one of those, or the frequency itself
# Inbreeding, how far the sample's frequencies are from the listed ones, and the contaminants.
_AXES = (
    ((-0.15, 0, 0.15, 0.35, 0.6, 0.95), (0, 0.12, 0.3), ("diploid", "many")),
    ((1,), (0.02, 0.2, 0.5, 1), ("haploid", "diploid", "many")),
)
_HYPOTHESES = [[*itertools.product(*axes)] for axes in _AXES]
_STEPS = 8  # from one level of inbreeding or drift to the next
# In thin data, inbreeding hides a contaminant's alleles: a selfer with half of the reads from a
# stranger looks like an outbred sample with 15%. So inbreeding costs log likelihood, as it is rare.
_MOST_COST, _HALF_COST_AT = 4.0, 0.35

_SITE = columns(locus=np.int64, sample=np.int32, kind=np.uint8, reads=np.uint8)


class _Part(NamedTuple):
    sites: Table  # of _SITE
    logs: list[Floats]  # by kind: (its sites, hypotheses, SHARES)
    checked: Integers  # sites whose reference base is known, and those where it is neither allele
    agreement: Floats  # (samples, 2) as in KnownSnps


class KnownSnps(Summary[_Part]):
    """Log likelihoods of contamination at SNPs of known frequency, on autosomes and on X or Z."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        is_on = setup.options.frequencies is not None
        self.needs = Needs.BASES if is_on else Needs.NOTHING
        samples = len(setup.samples) if is_on else 0
        # By kind: (samples, BLOCKS, hypotheses, SHARES).
        self.logs = [np.zeros((samples, BLOCKS, len(one), len(SHARES))) for one in _HYPOTHESES]
        self.sites = np.zeros((2, len(setup.samples), _MOST_READS + 1), np.int64)  # by their reads
        self.checked = np.zeros(2, np.int64)
        # The sums of x y and of x x, for x the frequency and y the reads' alleles, each less 1/2.
        self.agreement = np.zeros((len(setup.samples), 2))

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        # Without a model of damage, transitions would pass for contamination.
        self._lacks_damage = np.array([one.damage is UNDAMAGED for one in models])

    def measure(self, tile: TileView) -> _Part:
        pileup, genome = tile.pileup, tile.genome
        assert genome.frequencies
        known = genome.frequencies.snps(*pileup.span)
        places = places_in(pileup, known["locus"])
        known, places = known[places != UNCOVERED], places[places != UNCOVERED]
        reference = pileup.reference[places]
        is_unfit = (known["alleles"][:, :2] != reference[:, None]).all(axis=1) & (reference != N)
        checked = np.array([np.count_nonzero(reference != N), np.count_nonzero(is_unfit)])

        kinds = _kinds_of(known["locus"], genome)
        is_used = (
            (abs(known["frequencies"][:, 0] - 0.5) <= 0.5 - _RAREST) & ~is_unfit & (kinds >= 0)
        )
        shown = pileup.seen[:, places, None] >> known["alleles"][:, :2] & 1
        leanings = (known["frequencies"][:, 0] - np.float64(0.5)) * is_used * shown.any(axis=2)
        sums = [leanings * (shown @ [-0.5, 0.5]), leanings**2]
        is_transition = known["alleles"][:, 0] == known["alleles"][:, 1] ^ TRANSITION
        usable = is_used & ~np.outer(self._lacks_damage, is_transition)
        sites = [np.empty(0, _SITE)]
        logs = [[np.empty((0, *one.shape[2:]), np.float32)] for one in self.logs]
        for sample_index, depths in enumerate(pileup.depths[:, places] * usable):
            for kind in (AUTOSOMES, SEX_CHROMOSOME):
                chosen = np.flatnonzero((depths > 1) & (kinds == kind))
                for at in range(0, len(chosen), _AT_A_TIME):
                    rows = chosen[at : at + _AT_A_TIME]
                    listed = list_observations(pileup.of_sample(sample_index), places[rows])
                    logs[kind].append(_log_likelihoods(known[rows], listed, tile.tables, kind))
                    own = np.empty(len(rows), _SITE)
                    own["locus"] = known["locus"][rows]
                    own["sample"], own["kind"] = sample_index, kind
                    own["reads"] = np.minimum(depths[rows], _MOST_READS)
                    sites.append(own)
        return _Part(
            np.concatenate(sites), [*map(np.concatenate, logs)], checked, np.sum(sums, axis=2).T
        )

    def without_repeats(self, part: _Part, repeats: Repeats) -> _Part:
        is_kept = ~repeats.holds(part.sites["locus"], part.sites["sample"])
        logs = [one[is_kept[part.sites["kind"] == kind]] for kind, one in enumerate(part.logs)]
        return part._replace(sites=part.sites[is_kept], logs=logs)

    def add(self, part: _Part) -> None:
        self.checked += part.checked
        self.agreement += part.agreement
        np.add.at(self.sites, (part.sites["kind"], part.sites["sample"], part.sites["reads"]), 1)
        for kind, logs in enumerate(part.logs):
            if len(sites := part.sites[part.sites["kind"] == kind]):
                blocks = (
                    (sites["locus"] >> _BLOCK_BITS) + (sites["locus"] >> POSITION_BITS)
                ) % BLOCKS
                firsts = run_starts(sites["sample"] * BLOCKS + blocks)
                sums = np.add.reduceat(logs, firsts, dtype=np.float64)
                np.add.at(self.logs[kind], (sites["sample"][firsts], blocks[firsts]), sums)

    def by_block(self, kind: int, sample_index: int) -> Floats:
        """The log likelihoods in the blocks that have sites: (blocks, hypotheses, SHARES).

        These hypotheses lie closer than those that are kept, or the share would have to make up
        for the step between two of them.
        """
        inbreeding, drifts, contaminants = _AXES[kind]
        logs = self.logs[kind][sample_index]
        logs = logs[logs.any(axis=(1, 2))]
        first, second = (
            interpolation(len(axis), _STEPS * (len(axis) - 1) + 1) for axis in (inbreeding, drifts)
        )
        logs = logs.reshape(
            len(logs), len(inbreeding), len(drifts), len(contaminants) * len(SHARES)
        )
        logs = np.einsum("bidr,ij,de->bjer", logs, first, second, optimize=True)
        squares = (np.array(inbreeding) @ first) ** 2
        costs = _MOST_COST * squares / (squares + _HALF_COST_AT**2)
        return (logs - costs[:, None, None] / len(logs)).reshape(len(logs), -1, len(SHARES))

    def merge(self, other: Self) -> None:
        self.logs = [own + more for own, more in zip(self.logs, other.logs, strict=True)]
        self.sites += other.sites
        self.checked += other.checked
        self.agreement += other.agreement


def _kinds_of(loci: Integers, genome: Genome) -> Integers:
    """AUTOSOMES, SEX_CHROMOSOME, or -1 for a site that is of no use."""
    contigs, kinds = loci >> POSITION_BITS, np.full(len(loci), AUTOSOMES)
    for contig, name in genome.sex_chromosomes.items():
        kinds[contigs == contig] = SEX_CHROMOSOME if name in ("X", "Z") else -1
        for start, end in pseudoautosomal(genome.contigs, contig):
            kinds[(locus_of(contig, start) <= loci) & (loci < locus_of(contig, end))] = -1
    kinds[genome.organelles.hold(loci)] = -1
    return kinds


def _log_likelihoods(known: Table, listed: Observations, tables: Tables, kind: int) -> Floats:
    """Each site's log likelihood of contamination, shape (sites, hypotheses, SHARES)."""
    products = np.empty((len(known), _SAMPLE_LEVELS * _LEVELS, len(SHARES)))
    _multiply(known, listed, tables, SHARES, products)
    listed_share = known["frequencies"][:, :1].astype(float)
    inbreeding, drift, contaminants = map(np.array, zip(*_HYPOTHESES[kind], strict=True))
    ours = _genotypes(listed_share + drift * (0.5 - listed_share), inbreeding)
    is_many = (contaminants == "many")[:, None]
    theirs = np.where(
        is_many, np.eye(_LEVELS)[-1], _genotypes(listed_share, contaminants == "haploid", _LEVELS)
    )
    priors = (ours[..., None] * theirs[..., None, :]).reshape(len(known), len(drift), -1)
    return np.log((priors @ products + 1e-35).astype(np.float32))


def _genotypes(frequencies: Floats, inbreeding: Table, levels: int = _SAMPLE_LEVELS) -> Floats:
    """Genotype frequencies. The last axis is the share of the second allele: 0, 1/2 and 1."""
    rarer = np.minimum(frequencies, 1 - frequencies)
    # However many the heterozygotes, the rarer homozygote keeps half of its usual share.
    mixed = np.minimum(rarer * (1 - rarer) * (1 - inbreeding), rarer - rarer**2 / 2)
    chances = [1 - frequencies - mixed, 2 * mixed, frequencies - mixed, 0 * mixed]
    return np.stack(chances[:levels], axis=-1)


@kernel
def _multiply(
    known: Table, listed: Observations, tables: Tables, shares: Floats, out: Floats
) -> None:
    """Multiply the likelihoods of each site's reads.

    ``out``: (sites, g and h, SHARES), as shares of what each read's best allele would give.
    """
    for site in range(len(known)):
        out[site] = 1.0
        start, end = observations_of(listed, site, 0)
        for entry in range(start, min(end, start + _MOST_READS)):
            if not is_new_evidence(listed, start, entry):
                continue
            alleles = allele_shares(listed, entry, tables)
            first, second = alleles[known[site].alleles[0]], alleles[known[site].alleles[1]]
            first, second = first / max(first, second), second / max(first, second)
            for pair in range(_SAMPLE_LEVELS * _LEVELS):
                own, level = pair // _LEVELS / 2, pair % _LEVELS
                theirs = level / 2 if level < _SAMPLE_LEVELS else known[site].frequencies[0]
                clean, slope = first + own * (second - first), (theirs - own) * (second - first)
                for share in range(len(shares)):
                    out[site, pair, share] *= clean + slope * shares[share]
