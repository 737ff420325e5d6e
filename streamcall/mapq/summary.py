"""The closing summary."""

from streamcall.mapq.run import Totals
from streamcall.mapq.tags import Fate

_UNCHANGED = {
    Fate.UNMAPPED: "unmapped",
    Fate.NO_TAGS: "without bwa's X0 tag",
    Fate.PROPER_PAIR: "in a proper pair",
    Fate.NO_BASES: "without SEQ, QUAL or CIGAR",
}


def summary_text(totals: Totals, seconds: float) -> str:
    reads, recomputed = totals.fates.sum(), totals.fates[Fate.RECOMPUTED]
    changes = f"{totals.raised:,} raised, {totals.lowered:,} lowered"
    counts = {label: totals.fates[fate] for fate, label in _UNCHANGED.items()}
    rows = [
        ("profile", totals.profile),
        ("reads recomputed", f"{recomputed:,} of {reads:,} ({changes})"),
        ("reads passed unchanged", f"{reads - recomputed:,}"),
        *((f"  {label}", f"{count:,}") for label, count in counts.items() if count),
        ("hits in XA", f"{totals.listed_hits:,} ({totals.exact_hits:,} scored on the reference)"),
        ("time", f"{seconds:.1f} s"),
    ]
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(label.ljust(width) + value for label, value in rows)
