"""The closing summary."""

from streamcall.mapq.run import Totals
from streamcall.mapq.tags import MapqStatus

_UNCHANGED = {
    MapqStatus.UNMAPPED: "unmapped",
    MapqStatus.NO_TAGS: "without bwa's X0 tag",
    MapqStatus.PROPER_PAIR: "in a proper pair",
    MapqStatus.NO_BASES: "without SEQ, QUAL or CIGAR",
}


def summary_rows(totals: Totals) -> list[tuple[str, str]]:
    reads, recomputed = totals.filter_counts.sum(), totals.filter_counts[MapqStatus.RECOMPUTED]
    changes = f"{totals.raised:,} raised, {totals.lowered:,} lowered"
    counts = {label: totals.filter_counts[status] for status, label in _UNCHANGED.items()}
    return [
        ("profile", totals.profile),
        ("reads recomputed", f"{recomputed:,} of {reads:,} ({changes})"),
        ("reads passed unchanged", f"{reads - recomputed:,}"),
        *((f"  {label}", f"{count:,}") for label, count in counts.items() if count),
        ("hits in XA", f"{totals.listed_hits:,} ({totals.exact_hits:,} scored on the reference)"),
    ]
