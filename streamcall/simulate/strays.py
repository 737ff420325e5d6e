"""Reads that a mapper puts where they do not belong: of hidden copies, and of other species."""

from collections.abc import Iterator

import numpy as np

from streamcall.jit import inline
from streamcall.simulate.genome import Stretch
from streamcall.simulate.molecules import Haplotype, make_haplotype, make_lengths
from streamcall.simulate.randomness import Stream, below, new_stream, uniform
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.variants import draw_variants, make_mutations
from streamcall.support.arrays import Table

# Nearly all foreign DNA maps nowhere. Only the few reads that resemble the reference are made.
FOREIGN_LENGTHS = make_lengths(28, 4, 20)
FOREIGN_MISMATCHES = 0.12


def hidden_copies(stretch: Stretch, settings: SimulationSettings) -> Iterator[Haplotype]:
    """The diverged copies of parts of a stretch, which the reference lacks.

    In order, and not overlapping. All samples have the same ones, on every haplotype.
    """
    length = min(settings.copy_length, stretch.length)
    slots = stretch.length // length
    if settings.hidden_copies == 0:
        return
    stream = new_stream(settings.seed, f"copies {stretch.number}")
    random = np.random.default_rng(int(stream[0]))
    count = int(settings.hidden_copies * stretch.length / length + random.random())
    mutations = make_mutations(settings, np.array([[settings.copy_divergence], [0.0]]), length)
    for start in (np.sort(random.permutation(slots)[:count]) * length).tolist():
        copy = stretch.part(start, start + length)
        yield make_haplotype(copy, draw_variants(copy, mutations, stream), 0)


def unchanged(stretch: Stretch, settings: SimulationSettings) -> Haplotype:
    """A haplotype without variants, from which foreign reads are made."""
    mutations = make_mutations(settings, np.zeros((2, 1)), stretch.length)
    return make_haplotype(stretch, draw_variants(stretch, mutations, new_stream(0, "")), 0)


@inline
def make_foreign(stream: Stream, molecule: Table) -> None:
    for index in range(len(molecule)):
        if uniform(stream) < FOREIGN_MISMATCHES:
            molecule[index]["base"] ^= 1 + below(stream, 3)  # any of the other three bases
