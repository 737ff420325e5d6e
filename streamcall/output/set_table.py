"""The rows of the kinship table that have a person of --genotypes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcall.checks.kinship import UNKNOWN, KinshipRow
from streamcall.checks.set_kinship import SetKinship
from streamcall.config.genotype_files import genotype_files
from streamcall.config.options import Options
from streamcall.errors import InputError
from streamcall.genome.genome import Genome
from streamcall.genome.genotype_sets.matrix import GenotypeMatrix
from streamcall.genome.genotype_sets.people import IGNORED, read_people
from streamcall.genome.genotype_sets.snps import Snps, read_snps, used_snps
from streamcall.summaries.set_mismatches import SetMismatches
from streamcall.support.sample_names import as_cell
from streamcall.support.streams import to_bytes


def snps_of(options: Options) -> Snps:
    assert options.genotypes is not None
    return read_snps(genotype_files(options.genotypes))


class SetTable:
    """It opens and checks the set at once, so that a bad one shows before any read is read."""

    def __init__(self, snps: Snps, genome: Genome, samples: list[str], options: Options) -> None:
        assert options.genotypes is not None
        files = genotype_files(options.genotypes)
        names, populations = read_people(files)
        matrix = GenotypeMatrix(files, names, len(snps.positions))
        chosen = [at for at, population in enumerate(populations) if population != IGNORED]
        if len(chosen) < (1 if samples else 2):
            raise InputError(
                f"{files.people}: leaves no pair to compare; give a set with more people"
            )
        used = used_snps(snps, genome, no_transitions=options.no_transitions)
        self.mismatches = SetMismatches(matrix, used, np.array(chosen), len(samples))
        self.people, self.snps = len(chosen), len(used.loci)
        self._cells = np.array([*map(as_cell, [*samples, *(names[at] for at in chosen)])], object)
        self._populations = [populations[at] for at in chosen]
        self._outputs = options.outputs
        self._baseline, self._samples = options.kinship_baseline, samples
        own = {*samples}
        self._labels = [
            *samples,
            *(names[at] + " (published)" * (names[at] in own) for at in chosen),
        ]
        self.for_report: list[KinshipRow] = []  # of those that ``lines`` has given

    def lines(self, contamination: Sequence[float], *, among_samples: bool) -> Iterator[bytes]:
        """The rows in parts, once the pass is over. ``contamination`` is by sample."""
        kinship = SetKinship(self.mismatches, self._populations, contamination, self._baseline)
        for part in kinship.parts(among_samples=among_samples):
            self._keep_for_report(part)
            part |= {key: self._cells[part[key]] for key in ("first", "second")}
            columns = [_as_text(part[field.name]) for field in dataclasses.fields(KinshipRow)]
            yield to_bytes("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n")

    def _keep_for_report(self, part: dict[str, NDArray[Any]]) -> None:
        """Keep the samples' own pairs, and their relatives in the set."""
        if "report" in self._outputs:
            is_related = (part["degree"] != "unrelated") & (part["degree"] != UNKNOWN)
            is_kept = is_related | (part["second"] < len(self._samples))
            columns = (part[field.name][is_kept] for field in dataclasses.fields(KinshipRow))
            self.for_report += [
                KinshipRow(self._labels[first], self._labels[second], *rest)
                for first, second, *rest in zip(*(one.tolist() for one in columns), strict=True)
            ]


def _as_text(column: NDArray[Any]) -> list[str]:
    """A column's cells, as ``format_rows`` writes them."""
    if column.dtype.kind == "f":
        return ("%.6g " * len(column) % (*(column + 0.0).tolist(),)).replace("nan", "NaN").split()
    return [*map(str, column.tolist())]
