"""What the closing summary of a run says."""

import math
from enum import IntEnum

from streamcall.checks.row import in_words
from streamcall.genome.contigs import some_names
from streamcall.model.error_models import describe_models
from streamcall.model.estimates import ThetaEstimate
from streamcall.output.outcome import Outcome, label_of
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.allele_balance import AlleleBalance
from streamcall.summaries.collection import Summaries
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.arrays import Integers

_MOST_LIBRARIES = 30


def include_for_closing(summaries: Summaries) -> None:
    """Add what only the closing summary needs. For each of many samples it would take too long."""
    setup = summaries.setup
    if setup.has_reads and len(setup.samples) == 1 and not setup.options.is_qc:
        summaries.include(GenomeTheta, AlleleBalance)


def closing_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """The summary, as labels and their values."""
    _, samples, read_counts, pileups, models, summaries, calls, repeats, *_ = outcome
    rows = [
        ("sample", samples[0])
        if len(samples) == 1
        else ("samples", f"{len(samples)}: {some_names(samples)}")
    ]
    facts = describe_models(models, samples)
    rows += [
        (kind.replace("read_group", "  read group"), text) for kind, text in facts[:_MOST_LIBRARIES]
    ]
    if len(facts) > _MOST_LIBRARIES:
        rows.append(("", f"and {len(facts) - _MOST_LIBRARIES} more, which a VCF's header lists"))
    if summaries.setup.has_reads:
        rows += _filter_counts("reads", ReadStatus, read_counts)
        rows += _filter_counts("bases", BaseStatus, pileups.filter_counts)
    elif calls and calls.marked:
        rows.append(("repeats", f"{calls.marked:,} variants are marked"))
    if pileups.covered:
        depth = pileups.filter_counts[BaseStatus.USED] / pileups.covered / len(samples)
        rows.append(("depth", f"{depth:.2f} at {pileups.covered:,} covered sites"))
    if repeats and pileups.covered:
        text = f"{repeats.sites:,} sites ({repeats.sites / pileups.covered:.2%}) look collapsed"
        text += f", and {calls.marked:,} variants are marked" if calls and calls.marked else ""
        rows.append(("repeats", text if repeats.sites else "none found"))
    if GenomeTheta in summaries and len(samples) == 1:
        genome = summaries[GenomeTheta].estimates()[0]
        if genome.sites:
            rows.append(("theta", _describe_theta(genome)))
    if AlleleBalance in summaries and len(samples) == 1 and (bias := _describe_bias(outcome)):
        rows.append(("ALT share", bias))
    if summaries.setup.options.writes_qc and len(samples) == 1:
        rows += [
            (label, words)
            for label, words in in_words(outcome.findings[0].row).items()
            if label in ("sex", "contamination")
        ]
    for found in outcome.findings:
        whose = f"{found.name}: " if len(samples) > 1 else ""
        if found.imputation:
            rows.append(("imputed", f"{whose}{found.imputation}"))
        if found.runs:
            rows.append(("homozygous runs", f"{whose}{found.runs}"))
    if calls:
        text = f"{calls.variants.sum():,} variants ({calls.heterozygous.sum():,} heterozygous)"
        if missing := calls.missing.sum():
            text += f" and {missing:,} missing"
        rows.append(("calls", f"{text} at {calls.sites:,} sites"))
        if indels := calls.indels.sum():
            rows.append(("indels", f"{indels:,} more"))
    return rows


def _describe_theta(fit: ThetaEstimate) -> str:
    if math.isnan(fit.theta):
        return "unknown"
    interval = f"95% interval {fit.theta_low:.3g} to {fit.theta_high:.3g}"
    return f"{fit.theta:.3g} ({interval}); heterozygosity {fit.heterozygosity:.3g}"


def _describe_bias(outcome: Outcome) -> str | None:
    bias = outcome.summaries[AlleleBalance].result(0)["reference_bias"]
    if math.isnan(bias["alt_share"]):
        return None
    layout = (
        "{alt_share:.3f} ({alt_share_low:.3f} to {alt_share_high:.3f}) at {sites:,} heterozygous"
    )
    return layout.format_map(bias) + " transversions; 0.5 is unbiased"


def _filter_counts(unit: str, statuses: type[IntEnum], counts: Integers) -> list[tuple[str, str]]:
    """How many were used (the first status), then how many each filter removed."""
    used, *removed = statuses
    rows = [(f"{unit} used", f"{counts[used]:,} of {counts.sum():,}")]
    for status in removed:
        if counts[status]:
            rows.append((f"  {label_of(status)}", f"{counts[status]:,}"))
    return rows
