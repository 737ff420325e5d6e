"""The table of summaries: those that are computed when a report is written."""

import pkgutil
from typing import Any

from streamcall.summaries.summary import Summary

# FILE:CLASS in this folder.
SUMMARIES = (
    "depth:Depth",
    "read_counts:ReadCounts",
    "coverage:Coverage",
    "theta:GenomeTheta",
    "allele_balance:AlleleBalance",
    "haploid_contigs:HaploidContigs",
    "alterations:Alterations",
    "damage:ObservedDamage",
    "theta:ThetaByWindow",
)


def reported_summaries() -> list[type[Summary[Any]]]:
    """The classes that SUMMARIES names, in the order of their keys in --stats."""
    return [pkgutil.resolve_name(f"streamcall.summaries.{name}") for name in SUMMARIES]
