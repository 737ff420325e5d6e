"""The checked options of a run, and what follows from them. option_sets.py declares each."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from streamcall.config.builds import Build
from streamcall.config.fields import (
    checked,
    option_set,
    sam_flags,
)
from streamcall.config.methods import METHODS, Method
from streamcall.config.option_sets import (
    INFO_FIELDS,
    CallingOptions,
    ListOptions,
    ModelOptions,
    ReadOptions,
    SampleOptions,
)
from streamcall.config.outputs import OUTPUTS, SiteSet

if TYPE_CHECKING:
    from streamcall.support.sheet import Sheet

IMPUTED_FIELDS = "GT DS GP DP AD PL"
_WINDOW = 1_000_000
BIN_SIZE = 200  # bases in which the evidence of repeats is counted


@option_set
class Options(ListOptions, CallingOptions, SampleOptions, ModelOptions, ReadOptions):
    """The checked value of every option, and what follows from them."""

    # These are not options themselves.
    build: Build | None = None  # if --ploidy names one
    is_qc: bool = False  # the command is qc
    has_method: bool = True  # the command takes --method
    outputs: Mapping[str, str] = dataclasses.field(default_factory=dict)  # paths, as in OUTPUTS
    more_site_sets: frozenset[SiteSet] = frozenset()  # that their writers need
    tables: dict[str, "Sheet"] = dataclasses.field(default_factory=dict)  # a pipe is read only once

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.metadata:
                object.__setattr__(self, field.name, checked(field, getattr(self, field.name)))

    def table(self, name: str) -> "Sheet | None":
        """The rows of --samples or of --contamination, which are read when first asked for."""
        if (given := getattr(self, name)) is None or isinstance(given, float):
            return None
        if isinstance(given, str | os.PathLike) and name not in self.tables:
            from streamcall.support.sheet import read_sheet

            self.tables[name] = read_sheet(given, "" if name == "samples" else name)
        return self.tables.get(name, given)

    @property
    def sheet(self) -> "Sheet | None":
        return self.table("samples")

    @property
    def allows_contamination(self) -> bool:
        return self.contamination is not None or bool(
            self.sheet and self.sheet.has("contamination")
        )

    @property
    def calling_method(self) -> Method:
        return METHODS[self.method]

    @property
    def most_ploidy(self) -> int:
        """A command that calls nothing takes any ploidy that some method does."""
        methods = [self.calling_method] if self.has_method else METHODS.values()
        return max(method.most_ploidy for method in methods)

    @property
    def takes_ploidy(self) -> bool:
        """Whether some contigs may be haploid."""
        return "haploid" in self.calling_method.takes

    @property
    def chosen_prior(self) -> str | None:
        return self.prior or next(iter(self.calling_method.priors.split()), None)

    @property
    def calls_indels(self) -> bool:
        by_default = self.method == "gatk" and self.reference is not None
        return by_default if self.indels is None else self.indels

    @property
    def imputes(self) -> bool:
        return bool(self.haplotypes)

    @property
    def has_thresholds(self) -> bool:
        """Whether a genotype may be made missing after it is called."""
        return bool(self.min_gp or self.min_gq or self.min_depth)

    @property
    def needs_posteriors(self) -> bool:
        return bool(self.imputes or self.min_gp or {"GP", "AP"} & set(self.written_fields))

    @property
    def corrects_bias(self) -> bool:
        has_sites = self.alleles is not None or self.imputes
        by_default = has_sites or self.calling_method.draws_one_allele
        return by_default if self.bias_correction is None else self.bias_correction

    @property
    def doubts_mapper(self) -> bool:
        """Whether SNPs are weighed against a mapper's artefacts. Listed ones are known to vary."""
        return self.method == "bayes" and self.alleles is None and not self.keep_misaligned

    @property
    def vcf_sites(self) -> SiteSet:
        if self.gvcf:
            return SiteSet.EVERY_POSITION
        return SiteSet.COVERED if self.all_sites else SiteSet.VARIANTS

    @property
    def site_sets(self) -> frozenset[SiteSet]:
        return self.more_site_sets | {self.vcf_sites}

    @property
    def called_sites(self) -> SiteSet:
        """The sites that are called, which are enough for every output."""
        return max(self.site_sets)

    @property
    def calls_only_variants(self) -> bool:
        return self.called_sites == SiteSet.VARIANTS and self.alleles is None

    @property
    def learns(self) -> bool:
        return self.profile in (None, "auto") and self.pmd is None and self.recal is None

    @property
    def theta_window(self) -> int:
        return self.window or _WINDOW

    def prior_window(self, samples: int) -> int:
        """The bases that share a prior. They are held for all samples, so more get fewer.

        These windows start anew in each window of theta, and are of whole bins of repeats.
        """
        return self.window or math.ceil(_WINDOW / samples / BIN_SIZE) * BIN_SIZE

    @property
    def writes_qc(self) -> bool:
        return self.is_qc or "qc_output" in self.outputs

    @property
    def reports_checks(self) -> bool:
        """Whether some output reports sex and contamination."""
        return self.writes_qc or any(OUTPUTS[name].has_checks for name in self.outputs)

    @property
    def needs_theta(self) -> bool:
        """Whether all sites are read for theta. Listed ones vary too much to give it."""
        fits_prior = self.chosen_prior == "theta" and (
            self.theta is None or not self.equal_base_freq
        )
        is_asked_for = self.writes_qc or any(OUTPUTS[name].needs_all_sites for name in self.outputs)
        return self.alleles is None or self.imputes or is_asked_for or fits_prior

    @property
    def written_fields(self) -> list[str]:
        """The keys of FORMAT, with GT first as VCF wants."""
        usual = IMPUTED_FIELDS if self.imputes else self.calling_method.fields
        keys = self.format_fields or usual.split()
        return sorted(dict.fromkeys(key.upper() for key in keys), key=lambda key: key != "GT")

    def written_info(self, samples: int) -> list[str]:
        """The keys of INFO."""
        if self.info_fields is None:
            return [*INFO_FIELDS[: 1 if samples == 1 else 4], *self.calling_method.notes.split()]
        return [key.upper() for key in self.info_fields if key.lower() != "none"]

    @property
    def keeps_duplicates(self) -> bool:
        uses_marked = self.keep_duplicates or not self.exclude_flags & sam_flags("DUP")
        return uses_marked and not self.remove_duplicates

    @property
    def filters_by_damage(self) -> bool:
        return self.min_pmds is not None or self.max_pmds is not None

    @property
    def needs_reference_bases(self) -> bool:
        """Whether the reference's bases are needed even if nothing is called or learnt."""
        has_rows = self.writes_qc or "library_qc" in self.outputs
        return self.filters_by_damage or self.allows_contamination or has_rows

    @property
    def thread_count(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.threads or min(usable or 1, 4)
