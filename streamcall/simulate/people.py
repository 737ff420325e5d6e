"""One sample among many people: a contaminant, and others who give a panel its frequencies."""

from collections.abc import Iterator

import numpy as np

from streamcall.simulate.genome import Stretch
from streamcall.simulate.molecules import make_haplotype
from streamcall.simulate.reads import CONTAMINANT, OWN, Sequencer
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.truth import FREQUENCIES, vcf_lines
from streamcall.simulate.variants import Variants

PEOPLE = 52  # the sample, the contaminant, and a hundred haplotypes more
_OF_OTHERS = slice(4, None)
_FEWEST_CARRIERS = 5


def _copies(stretch: Stretch, karyotype: str | None) -> int:
    name = stretch.contig.tobytes().decode(errors="replace")
    return karyotype.count(name[-1]) if karyotype and name in ("chrX", "chrY") else 2


def own_truth(
    stretch: Stretch, variants: Variants, settings: SimulationSettings
) -> Iterator[memoryview]:
    """A third X is a copy of the first, so the genotype has at most two alleles."""
    ploidy = min(_copies(stretch, settings.karyotype), 2)
    own = variants._replace(carried=np.ascontiguousarray(variants.carried[:, :ploidy]))
    return vcf_lines(stretch, own.part(own.carried.sum(axis=1) > 0), ploidy)


def panel_lines(stretch: Stretch, variants: Variants) -> Iterator[memoryview]:
    others = variants._replace(carried=np.ascontiguousarray(variants.carried[:, _OF_OTHERS]))
    carriers = others.carried.sum(axis=1)
    is_common = np.minimum(carriers, others.carried.shape[1] - carriers) >= _FEWEST_CARRIERS
    return vcf_lines(stretch, others.part(is_common & (others.sites["change"] == 0)), FREQUENCIES)


def mixed_reads(
    sequencer: Sequencer,
    stretch: Stretch,
    variants: Variants,
    sample: str,
    settings: SimulationSettings,
) -> Iterator[memoryview]:
    for origin, first, karyotype, share in (
        (OWN, 0, settings.karyotype, 1 - settings.contamination),
        (CONTAMINANT, 2, settings.karyotype and "XY", settings.contamination),
    ):
        for copy in range(_copies(stretch, karyotype)):
            haplotype = make_haplotype(stretch, variants, first + copy % 2)
            bases, purpose = settings.depth * share * stretch.length / 2, f"{origin} {copy}"
            yield from sequencer.sam_lines(
                haplotype, bases, sample, origin, f"reads {stretch.number} {purpose}"
            )
