"""The files of --panel-people: the other people's haplotypes, and the genetic map."""

from typing import BinaryIO

import numpy as np

from streamcall.genome.contigs import Contigs
from streamcall.simulate.genealogy import CENTIMORGANS_PER_BASE, recombination_map
from streamcall.simulate.genome import Stretch
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.truth import vcf_header, vcf_lines
from streamcall.simulate.variants import Variants
from streamcall.support.bgzf import Compressor


class PhasedPanel:
    """Writes both files, a stretch at a time."""

    def __init__(
        self, vcf: BinaryIO, genetic_map: BinaryIO, contigs: Contigs, settings: SimulationSettings
    ) -> None:
        self._vcf, self._map, self._settings = Compressor(vcf.write), genetic_map, settings
        people = [f"panel{number}" for number in range(1, settings.panel_people + 1)]
        self._vcf.write(vcf_header(contigs, people))
        self._map.write(b"pos\tchr\tcM\n")

    def split_off(self, stretch: Stretch, variants: Variants) -> Variants:
        """Write the panel's haplotypes, which are the last. Returns the variants of the rest."""
        first = -2 * self._settings.panel_people
        if not (self._settings.karyotype and stretch.contig.tobytes() == b"chrY"):
            panel = variants._replace(carried=variants.carried[:, first:])
            carriers = panel.carried.sum(axis=1)
            varying = panel.part((carriers > 0) & (carriers < panel.carried.shape[1]))
            for piece in vcf_lines(stretch, varying, 2, is_phased=True):
                self._vcf.write(piece.tobytes())
            self._map.write(_map_lines(stretch, self._settings.seed))
        return variants.of(slice(first))

    def finish(self) -> None:
        self._vcf.finish()


def _map_lines(stretch: Stretch, seed: int) -> bytes:
    """The first base of each bin, and the stretch's last. Gaps get the mean rate."""
    edges, rates = recombination_map(stretch, seed)
    points = np.unique(np.minimum(edges, stretch.length - 1))
    distances = np.interp(points, edges, np.append(0, np.cumsum(rates * np.diff(edges))))
    rows = [stretch.origin + points + 1, stretch.origin * CENTIMORGANS_PER_BASE + distances]
    line = b"%d\t" + stretch.contig.tobytes().replace(b"%", b"%%") + b"\t%.8f\n"
    return line * len(points) % tuple(np.column_stack(rows).ravel().tolist())
