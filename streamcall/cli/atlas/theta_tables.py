"""Theta, in the table layout of each generation of ATLAS."""

import math
from collections.abc import Iterator

from streamcall.cli.atlas.translation import Job
from streamcall.errors import warn
from streamcall.genome.contigs import MAX_POSITION, locus_of
from streamcall.model.estimates import ThetaEstimate
from streamcall.pipeline.run import Run
from streamcall.summaries.theta import GenomeTheta

_LEGACY = (
    "Chr start end depth fracMissing fracTwoOrMore pi(A) pi(C) pi(G) pi(T) "
    "theta_MLE theta_C95_l theta_C95_u LL"
)
_NEW = (
    "Chr Start End depth numSites numSitesData numSites2x+ fracMissing frac2x+ piA piC piG piT "
    "thetaMLE thetaC95l thetaC95u LL expHetMLE"
)


def theta_lines(run: Run, job: Job) -> Iterator[bytes]:
    yield _line((_NEW if job.is_new else _LEGACY).split())
    has_regions = job.options.targets is not None
    is_genome_wide = job.genome_wide or (has_regions and not job.is_new)
    left_out = counted = informative = 0
    window: ThetaEstimate | None = None
    for estimate in run.theta():  # the last is the genome's, so each row waits for the next
        if window is not None and not is_genome_wide:
            if window.sites < job.min_sites:
                left_out += 1
            else:
                place = [window.contig, window.start, window.end]
                yield _row(place, window, window.end - window.start, informative, job.is_new)
        informative = run.summaries[GenomeTheta].histograms[0].informative - counted
        window, counted = estimate, counted + informative
    if is_genome_wide:
        assert window is not None
        place = ["regions" if has_regions else "genome-wide", "-", "-"]
        yield _row(place, window, _chosen_sites(run), counted, job.is_new)
    if left_out:
        warn(
            f"windows with data at fewer than {job.min_sites:,} sites are left out "
            f"({left_out:,} here); minSitesWithData sets that limit"
        )


def _chosen_sites(run: Run) -> int:
    total = 0
    for contig, length in enumerate(run.reader.contigs.lengths):
        if length != MAX_POSITION:
            start, end = locus_of(contig), locus_of(contig, length)
            chosen = run.reader.intervals.within(start, end)
            total += int((chosen.ends.clip(max=end) - chosen.starts.clip(min=start)).sum())
    return total


def _row(
    place: list[object], fit: ThetaEstimate, size: int, informative: int, is_new: bool
) -> bytes:
    per_site = 1 / size if size else math.nan
    return _line(
        [
            *place,
            fit.depth * fit.sites * per_site,
            *([size, fit.sites, informative] if is_new else []),
            (size - fit.sites) * per_site,
            informative * per_site,
            *(fit.frequency_a, fit.frequency_c, fit.frequency_g, fit.frequency_t),
            *(fit.theta, fit.theta_low, fit.theta_high),
            math.nan,  # LL: sites are summed up without the factors that it would need
            *([fit.heterozygosity] if is_new else []),
        ]
    )


def _line(cells: list[object] | list[str]) -> bytes:
    return ("\t".join(map(_cell, cells)) + "\n").encode(errors="surrogateescape")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    return str(value)
