"""All that a pass has found out about one sample. Each part is worked out when first asked for."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from streamcall.checks.complexity import Complexity, Endogenous, complexity_of, endogenous_of
from streamcall.checks.contamination.best import Contamination, contamination_of
from streamcall.checks.contamination.estimate import Estimate
from streamcall.checks.contamination.from_damage import from_damage
from streamcall.checks.contamination.verdict import DAMAGE
from streamcall.checks.homozygosity import Runs, find_imputed_runs, find_runs, unknown_runs
from streamcall.checks.library import LibraryFacts, library_facts
from streamcall.checks.row import LibraryRow, QcRow
from streamcall.checks.same_person import Verdict, mix_up, same_person
from streamcall.checks.sex import UNKNOWN, Sex, panel_remedy, rates_of, sex_of
from streamcall.checks.shotgun import without_captured
from streamcall.genome.chromosomes import MITOCHONDRION
from streamcall.genome.genome import Genome
from streamcall.genome.stretches import PLASTID
from streamcall.model.error_models import ErrorModels
from streamcall.reads.samples import MOST_LIBRARIES, Library, ReadGroup
from streamcall.summaries.collection import Summaries
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.duplicates import UnmarkedDuplicates
from streamcall.summaries.haploid_contigs import HaploidContigs
from streamcall.summaries.imputation import ImputationFacts, ImputationFit
from streamcall.summaries.imputed_heterozygosity import ImputedHeterozygosity
from streamcall.summaries.known_snps import KnownSnps
from streamcall.summaries.library_mismatches import LibraryMismatches
from streamcall.summaries.local_heterozygosity import LocalHeterozygosity
from streamcall.summaries.mitochondrion import Mitochondrion
from streamcall.summaries.read_counts import ReadCounts
from streamcall.summaries.read_ends import FirstReadEnds, ReadEnds
from streamcall.summaries.sequencing import Sequencing
from streamcall.summaries.theta import AutosomalTheta
from streamcall.summaries.transversion_sites import TransversionSites

# What a whole row needs.
FOR_ROW = (
    ReadCounts,
    UnmarkedDuplicates,
    Coverage,
    ReadEnds,
    TransversionSites,
    KnownSnps,
    Mitochondrion,
    AutosomalTheta,
    Sequencing,
    HaploidContigs,
)
_NO_LENGTHS = "the contigs' lengths are not known; give -f, or keep the SAM header (-h)"
_LONG_READ = 150  # stands in where lengths were not counted, so that no verdict is too sure


def has_rows(summaries: Summaries) -> bool:
    return all(kind in summaries for kind in FOR_ROW)


def include_for_warnings(summaries: Summaries, genome: Genome) -> None:
    """Add the cheap summaries that every run needs, to warn of contamination and mix-ups."""
    summaries.include(TransversionSites, KnownSnps, UnmarkedDuplicates, LibraryMismatches)
    if ReadEnds not in summaries:
        summaries.include(FirstReadEnds)
    if genome.sex_chromosomes:
        summaries.include(Coverage)
    if genome.has_organelles:
        summaries.include(Mitochondrion)


def _sex_by_depth(coverage: Coverage, sample_index: int, read_length: float, reads: int) -> Sex:
    rates = rates_of(coverage, sample_index, read_length, reads)
    knows_x = rates.system[0] in coverage.stretches.kinds
    sex = sex_of(rates, panel_remedy(coverage.setup.options), knows_x=knows_x)
    return sex if coverage.setup.contigs.declared else Sex(UNKNOWN, sex.rates, _NO_LENGTHS)


class Findings:
    """One sample's verdicts, each worked out from the summaries when it is first asked for."""

    def __init__(self, summaries: Summaries, sample_index: int, models: ErrorModels) -> None:
        self.summaries, self.index, self.models = summaries, sample_index, models
        self.name = summaries.setup.samples[sample_index]
        self._groups: list[ReadGroup] | None = None  # if it is one of a sample's several libraries

    @property
    def given_sex(self) -> str:
        """M, F or U: what --sex says."""
        return (
            self.summaries[Coverage].given_sexes[self.index] if Coverage in self.summaries else "U"
        )

    @property
    def sex_letter(self) -> str:
        """M, F or U: what --sex says, or else the reads."""
        is_settled = self.given_sex in ("M", "F") or not self.summaries.setup.has_reads
        return self.given_sex if is_settled else self.sex.letter

    @property
    def ends(self) -> ReadEnds:
        return self.summaries[ReadEnds if ReadEnds in self.summaries else FirstReadEnds]

    @functools.cached_property
    def by_damage(self) -> Estimate:
        """Contamination by the damage alone, which is quick to work out."""
        repetition = self.summaries[UnmarkedDuplicates].repetition(self.index)
        return from_damage(self.ends, self.index, repetition)

    @functools.cached_property
    def _sex_of_reads(self) -> Sex:
        length, reads = float(_LONG_READ), 0
        if ReadCounts in self.summaries and (reads := self.summaries[ReadCounts].used(self.index)):
            mean, deviation, *_ = self.summaries[ReadCounts].lengths(self.index)
            length = mean + deviation**2 / mean  # of the read that a base is in
        return _sex_by_depth(self.summaries[Coverage], self.index, length, reads)

    @functools.cached_property
    def sex(self) -> Sex:
        sex = self._sex_of_reads
        if sex.karyotype == UNKNOWN or not self.by_damage.is_majority:
            return sex
        if self.contamination.verdict.best.value <= 0.5:  # the alleles rule it out
            return sex
        problem = f"by their damage, most reads look like someone else's, who is {sex.karyotype}"
        return Sex(UNKNOWN, sex.rates, f"{problem}; keep the damaged ones with --min-pmds 3")

    @functools.cached_property
    def contamination(self) -> Contamination:
        sex = self._sex_of_reads if Coverage in self.summaries else None
        return contamination_of(self.summaries, self.by_damage, self.index, sex, self.given_sex)

    @functools.cached_property
    def runs(self) -> Runs | None:
        """The runs of homozygosity, if they were asked for."""
        summaries, contigs = self.summaries, self.summaries.setup.contigs
        if LocalHeterozygosity not in summaries and ImputedHeterozygosity not in summaries:
            return None
        cause = summaries[AutosomalTheta].why_unknown(self.index)
        whole = summaries[AutosomalTheta].estimates()[self.index].heterozygosity
        if self.imputation:
            windows = summaries[ImputedHeterozygosity].windows(self.index)
            return find_imputed_runs(
                windows, contigs, math.nan if cause else whole, self.imputation
            )
        if cause:
            return unknown_runs(cause)
        return find_runs(summaries[LocalHeterozygosity].windows(self.index), contigs, whole)

    @functools.cached_property
    def imputation(self) -> ImputationFacts | None:
        if ImputationFit not in self.summaries:
            return None
        return self.summaries[ImputationFit].facts(self.index)

    @functools.cached_property
    def library(self) -> LibraryFacts:
        return library_facts(self.ends.counts(self.index), self.models, self._groups)

    @functools.cached_property
    def of_libraries(self) -> dict[Library, "Findings"]:
        """The findings on each library alone, if those have all that a row needs."""
        each = self.summaries.libraries_of(self.index) if has_rows(self.summaries) else {}
        found = {library: Findings(own, 0, self.models) for library, own in each.items()}
        for own in found.values():
            own._groups = own.summaries.setup.read_groups if len(found) > 1 else None
        return found

    @functools.cached_property
    def library_sexes(self) -> dict[Library, Sex]:
        """As in the libraries' rows; or else by their depths alone, if there are several."""
        if self.of_libraries or Coverage not in self.summaries:
            return {library: own.sex for library, own in self.of_libraries.items()}
        each = self.summaries[Coverage].by_library(self.index)
        if not 1 < len(each) <= MOST_LIBRARIES:
            return {}
        return {library: _sex_by_depth(own, 0, _LONG_READ, 0) for library, own in each.items()}

    @functools.cached_property
    def same_person(self) -> dict[Library, Verdict]:
        """Whether each of the sample's libraries matches its others."""
        mismatches = self.summaries[LibraryMismatches]
        sums = mismatches.by_pair(self.index)
        return same_person(sums, self.library_sexes, has_snps=bool(mismatches.needs))

    @functools.cached_property
    def libraries(self) -> list[LibraryRow]:
        """A row for each library: with --library-qc, or else beside the row of one with several."""
        if len(self.of_libraries) < 2 and "library_qc" not in self.summaries.setup.options.outputs:
            return []
        rows = []
        for library, own in self.of_libraries.items():
            answer, reason = self.same_person[library]
            cells = dataclasses.asdict(own.row)
            notes = cells["notes"], reason and f"same_person: {reason}"
            cells["notes"] = " | ".join(filter(None, notes))
            rows.append(LibraryRow(**cells, library_id=library.name, same_person=answer))
        return rows

    @functools.cached_property
    def _theta(self) -> AutosomalTheta:
        return without_captured(self.summaries, AutosomalTheta, [self.index])

    @functools.cached_property
    def _sequenced(self) -> tuple[Endogenous, Complexity]:
        own = self.summaries[Sequencing].by_library(self.index), self.summaries.setup.options
        return endogenous_of(*own), complexity_of(*own)

    @functools.cached_property
    def notes(self) -> dict[str, str]:
        """For each column of the row that needs it: why it is unknown, or what else to know."""
        notes = {
            "sex": self.sex.note,
            "heterozygosity": self._theta.doubt(self.index),
        }
        coverage = self.summaries[Coverage]
        if not coverage.setup.options.needs_theta:
            notes["heterozygosity"] = (
                "listed sites are chosen for varying; give --qc-output to use all"
            )
        if not coverage.everywhere(self.index).sites.any():
            notes["depth"] = (
                "only the reads at listed sites were used; give --qc-output to use all"
                if coverage.sees_only_listed
                else "the regions hold no site"
                if coverage.setup.contigs.declared
                else _NO_LENGTHS
            )
        if math.isnan(self.library.five_prime):
            notes["damage_5p"] = "too few reads start at a C whose quality is good enough"
        verdict = self.contamination.verdict
        notes["contamination"] = verdict.doubt or verdict.remark
        for name, estimate in self.contamination.by_method.items():
            notes[f"contamination_{name}"] = estimate.reason
        notes["endogenous"], notes["molecules_2x"] = (one.cause for one in self._sequenced)
        if mixed := mix_up(self.same_person) if LibraryMismatches in self.summaries else "":
            notes["sample"] = mixed
        return {column: words for column, words in notes.items() if words}

    @functools.cached_property
    def row(self) -> QcRow:
        """The sample's row in `streamcall qc`. It needs the summaries of FOR_ROW."""
        reads, rates = self.summaries[ReadCounts], self.sex.rates
        lengths, best = reads.lengths(self.index), self.contamination.verdict.best
        (x_rate, x_error), (y_rate, y_error) = rates.of(rates.shared), rates.of(rates.limited)
        endogenous, complexity = self._sequenced
        return QcRow(
            sample=self.name,
            reads=reads.used(self.index),
            mapped_reads=reads.mapped(self.index),
            duplicate_rate=math.nan
            if reads.setup.options.keeps_duplicates
            else reads.duplicate_rate(self.index),
            mean_length=lengths.mean,
            length_low=lengths.low,
            median_length=lengths.median,
            length_high=lengths.high,
            damage_5p=self.library.five_prime,
            damage_3p=self.library.three_prime,
            library=self.library.kind,
            udg=self.library.udg,
            sex=self.sex.karyotype,
            x_rate=float(x_rate),
            x_rate_error=float(x_error),
            y_rate=float(y_rate),
            y_rate_error=float(y_error),
            contamination=best.value,
            contamination_low=best.low,
            contamination_high=best.high,
            contamination_method=self.contamination.verdict.method,
            notes=" | ".join(f"{column}: {words}" for column, words in self.notes.items()),
            endogenous=endogenous.share,
            molecules=complexity.now,
            molecules_2x=complexity.twice,
            molecules_10x=complexity.tenfold,
            **self._depths(),
            **self._heterozygosity(),
            **self._by_method(),
        )

    def _depths(self) -> dict[str, Any]:
        coverage = self.summaries[Coverage]
        depths, listed = coverage.everywhere(self.index), coverage.at_listed_sites(self.index)
        kinds = coverage.stretches.kinds
        nuclear, everything = ~np.isin(kinds, [MITOCHONDRION, PLASTID]), np.ones(len(kinds), bool)
        main = nuclear if depths.sites[nuclear].any() else everything
        has_list = coverage.setup.options.alleles is not None
        return {
            "depth": depths.depth(main),
            "breadth": depths.breadth(main),
            "mt_depth": depths.depth(kinds == MITOCHONDRION),
            "mt_nuclear_ratio": depths.depth(kinds == MITOCHONDRION)
            / (depths.depth(nuclear) or math.nan),
            "listed_sites": int(listed.sites.sum()) if has_list else math.nan,
            "listed_sites_covered": int(listed.covered.sum()) if has_list else math.nan,
            "listed_depth": listed.depth(everything),
        }

    def _heterozygosity(self) -> dict[str, Any]:
        fit = self._theta.estimate(self.index)
        shares = np.array([fit.frequency_a, fit.frequency_c, fit.frequency_g, fit.frequency_t])
        most = (
            fit.heterozygosity / -math.expm1(-fit.theta) if fit.theta > 0 else 1 - shares @ shares
        )
        low, high = (float(most * -math.expm1(-one)) for one in (fit.theta_low, fit.theta_high))
        return {
            "heterozygosity": fit.heterozygosity,
            "heterozygosity_low": low,
            "heterozygosity_high": high,
        }

    def _by_method(self) -> dict[str, Any]:
        return {
            f"contamination_{name}{ending}": value
            for name, estimate in self.contamination.by_method.items()
            for ending, value in zip(
                ("", "_low", "_high", "_reads" if name == DAMAGE else "_sites"),
                estimate,
                strict=False,
            )
        }
