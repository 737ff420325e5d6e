"""What a run says of a sample's contamination. Each check returns its warning, or ""."""

from streamcall.checks.contamination.best import from_mitochondrion
from streamcall.checks.contamination.estimate import Estimate
from streamcall.checks.contamination.from_homozygotes import usual_least
from streamcall.checks.contamination.verdict import AUTOSOMES, DAMAGE, DISAGREE, X
from streamcall.checks.findings import Findings
from streamcall.summaries.mitochondrion import Mitochondrion

_CLEAR = 0.015  # of the reads, at the low end of the interval
_CLEAR_BY_DAMAGE = 0.02  # which real libraries' own unevenness may mimic
_CLEARLY_MORE = 0.05  # than the share that was allowed for


def contaminated(found: Findings) -> str:
    """Warn of nuclear contamination that the run has not allowed for."""
    options, allowed = found.summaries.setup.options, found.models.contamination
    # A pool or a polyploid has alleles at any share.
    if options.contamination == 0 or options.ploidy > 2:
        return ""
    # Every run asks, so the methods are worked out in full only after a quick look.
    least = _least_worth_a_warning(allowed)
    by_damage = found.by_damage.low > max(least, _CLEAR_BY_DAMAGE)
    is_suspect = by_damage or usual_least(found.summaries, found.index) > least
    if not is_suspect and options.frequencies is None and not options.reports_checks:
        return ""
    (best, method, doubt, remark), by_method = found.contamination
    if doubt.startswith(DISAGREE):
        return f"contamination is unclear, as {doubt}"
    is_sure = best.low > (max(least, _CLEAR_BY_DAMAGE) if method == DAMAGE else least)
    if not (is_sure or is_suspect):
        return ""
    words = "the reads may be contaminated"
    if is_sure:
        words = f"the reads look contaminated, at {_size(best)}"
    elif best.is_known:
        words += f", by {best.low:.0%} to {best.high:.0%}"
    words += f", {_harm(allowed, 'makes false heterozygotes')}"
    if by_damage and not any(by_method[name].low > 0 for name in (X, AUTOSOMES)):
        remark = "only damage shows it, and libraries of unlike damage in one read group look alike"
    elif is_sure:
        remark = doubt or remark
    return f"{words}{f' ({remark})' if remark else ''}; {_remedy(found)}"


def contaminated_mitochondrion(found: Findings) -> str:
    """Warn of contamination in the mitochondrion that the run has not allowed for."""
    if found.summaries.setup.options.contamination == 0 or Mitochondrion not in found.summaries:
        return ""
    fit = from_mitochondrion(found.summaries[Mitochondrion], found.index)
    allowed = found.models.organelle_contamination
    if not fit.low > _least_worth_a_warning(allowed):
        return ""
    harm = _harm(allowed, "can put someone else's bases in its calls and its consensus")
    return f"the mitochondrion looks contaminated, at {_size(fit)}, {harm}; {_remedy(found)}"


def unbounded_contamination(found: Findings) -> str:
    """Warn where a row cannot show that the sample is clean, unless ``contaminated`` speaks."""
    best, _, doubt, _ = found.contamination.verdict
    if not best.is_known:
        return f"contamination is unknown, as {best.reason}"
    return f"contamination is unclear, as {doubt}" if doubt and not contaminated(found) else ""


def _least_worth_a_warning(allowed: float) -> float:
    return allowed + _CLEARLY_MORE if allowed else _CLEAR


def _size(fit: Estimate) -> str:
    return f"about {fit.value:.0%} ({fit.low:.0%} to {fit.high:.0%})"


def _harm(allowed: float, harm: str) -> str:
    return f"but the run allowed for only {100 * allowed:.2g}%" if allowed else f"which {harm}"


def _remedy(found: Findings) -> str:
    if found.summaries.setup.options.writes_qc:
        return "give this run's qc table to --contamination"
    return "measure it with `streamcall qc`, and give that table to --contamination"
