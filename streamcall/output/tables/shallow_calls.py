"""Warn when a shallow sample's diploid calls go into EIGENSTRAT or PLINK, which hide all doubt."""

import numpy as np

from streamcall.callers.calls import Piece
from streamcall.callers.decisions import MAX_GENOTYPE_QUALITY
from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet
from streamcall.genome.genome import Genome
from streamcall.imputation.records import is_in_panel
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.tables.rows import NO_CALL, first_allele_counts, snps_of
from streamcall.output.writer import Writer
from streamcall.summaries.summary import warn_of_samples
from streamcall.support.arrays import Integers

_ENOUGH_DEPTH = 6
# Errors for each call with an ALT. Among all calls, sites that hardly vary would hide them.
_FEW_ERRORS = 0.02
_UNIT = 1_000_000  # chances are summed as whole numbers, so that their order changes nothing
_CHANCES = np.rint(_UNIT * 10 ** (np.arange(MAX_GENOTYPE_QUALITY + 1) / -10)).astype(np.int64)
_TABLES = {"eigenstrat": "EIGENSTRAT", "plink": "PLINK"}


class ShallowCalls(Writer):
    """Writes nothing. It sums up each sample's diploid calls in the tables, and judges them."""

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._sums = np.zeros((4, len(samples)), np.int64)

    @classmethod
    def sites_for(cls, options: Options) -> SiteSet | None:
        are_all_imputed = options.imputes and options.alleles is None
        return SiteSet.NONE if are_all_imputed or options.calling_method.draws_one_allele else None

    def format(self, piece: Piece, contigs: ContigNames) -> Integers:
        """Shape (4, samples): the calls, those with an ALT, their depths, and chances of error."""
        calls = piece.snps
        rows, _ = snps_of(calls)
        is_counted = first_allele_counts(calls) != NO_CALL
        is_counted &= self.genome.ploidy.at(calls.records["locus"][rows]) == 2
        is_counted &= calls.samples["ploidy"][rows] == 2  # which a gVCF may have lowered
        if self.options.imputes:
            is_counted &= ~is_in_panel(calls)[rows, None]
        has_alt = (calls.genotypes[rows, :, 0] > 0) | (calls.genotypes[rows, :, 1] > 0)
        chances = _CHANCES.take(calls.samples["quality"][rows], mode="clip")
        values = (1, has_alt, calls.samples["depth"][rows], chances)
        return np.array([(one * is_counted).sum(axis=0) for one in values])

    def write(self, contig: int, part: Integers) -> None:
        self._sums += part

    def close(self, outcome: Outcome) -> None:
        doubts = zip(self.samples, (self._doubt(*own) for own in self._sums.T), strict=True)
        warn_of_samples([(sample, words) for sample, words in doubts if words], self.samples)

    def _doubt(self, calls: int, with_alt: int, depths: int, chances: int) -> str:
        has_quality, errors = "min_gq" in self.options.calling_method.takes, chances / _UNIT
        if depths >= _ENOUGH_DEPTH * calls:  # as with no calls
            return ""
        if has_quality and errors < max(_FEW_ERRORS * with_alt, 1):
            return ""
        tables = " and ".join(name for key, name in _TABLES.items() if key in self.options.outputs)
        wrong = f"by their GQ about {errors:,.0f} are wrong" if has_quality else "many are wrong"
        shallow = f"have a mean depth of {depths / calls:.1f}, and {wrong}"
        if self.options.imputes:
            return (
                f"{calls:,} calls in the {tables} files are not imputed, as --haplotypes lacks "
                f"their sites; they {shallow}; give --min-gp 0.99, or list fewer sites"
            )
        return (
            f"the {calls:,} diploid calls in the {tables} files {shallow}; use --method "
            "random-base, impute with --haplotypes, or give "
            + ("--min-gq" if has_quality else "--min-depth")
        )
