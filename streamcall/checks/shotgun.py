"""Theta of a person with shotgun and captured libraries, from the shotgun ones alone.

Captured SNPs are chosen for varying, so their reads would raise it.
"""

from collections.abc import Iterable
from typing import TypeVar

from streamcall.checks.sex import is_enriched
from streamcall.errors import list_names
from streamcall.summaries.collection import Summaries
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.theta import GenomeTheta

Theta = TypeVar("Theta", bound=GenomeTheta)


def without_captured(summaries: Summaries, kind: type[Theta], samples: Iterable[int]) -> Theta:
    """That ``kind`` of summary, without the captured libraries of these ``samples``."""
    parts = {}
    for sample_index in samples if summaries.setup.options.targets is None else ():
        libraries = summaries.libraries_of(sample_index)
        own = {key.name: one for key, one in libraries.items() if one[kind].histograms[0].sites}
        captured = [name for name, one in own.items() if _looks_captured(one, kind)]
        if 0 < len(captured) < len(own):
            remark = (
                f"the whole genome's estimate leaves out {list_names(captured)}, whose reads lie "
                "in piles, as after capture; windows and priors still hold them"
            )
            parts[sample_index] = [own[name][kind] for name in own if name not in captured], remark
    return summaries[kind].with_only(parts) if parts else summaries[kind]


def _looks_captured(library: Summaries, kind: type[GenomeTheta]) -> bool:
    """Many reads off target hide the piles, but not the depth at the sites of --alleles."""
    is_listed = Coverage in library and is_enriched(library[Coverage], 0)
    return is_listed or library[kind].histograms[0].looks_captured
