"""Poseidon's .janno (standard 3.0.0), beside EIGENSTRAT and PLINK files."""

import csv
import io
import os
import re
from pathlib import Path

import numpy as np

from streamcall._version import __version__
from streamcall.callers.calls import Piece
from streamcall.checks.findings import Findings
from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.genome.contigs import some_names
from streamcall.genome.genome import Genome
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.tables.given_facts import (
    ANOMALIES,
    BUILT,
    UDG,
    UNKNOWN,
    GivenFacts,
    error_cell,
    number_cell,
)
from streamcall.output.tables.rows import NO_CALL, first_allele_counts, names_in_tables
from streamcall.output.writer import Writer
from streamcall.summaries.coverage import Coverage
from streamcall.support.arrays import Integers
from streamcall.support.files import Drafts, open_to_append
from streamcall.support.streams import to_bytes

_COLUMNS = (
    "Poseidon_ID Genetic_Sex Group_Name Chromosomal_Anomalies Nr_SNPs Coverage_on_Target_SNPs "
    "Damage Contamination Contamination_Err Contamination_Meas UDG Library_Built Genotype_Ploidy "
    "Note"
)
_HEADING = (_COLUMNS.replace(" ", "\t") + "\n").encode()
_NOT_IN_POSEIDON = re.compile(r"[^A-Za-z0-9_.-]")
_NOTE = "Written by streamcall, which guessed UDG and Library_Built from the damage"


class Janno(Writer):
    """Writes a .janno, with each sample's checks, beside the files of --eigenstrat and --plink."""

    sites = None
    summaries = (Coverage,)

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._called, self._sites = np.zeros(len(self.samples), np.int64), 0
        self._given = GivenFacts(options, samples)

    def add_files(self, drafts: Drafts) -> None:
        prefixes = filter(None, map(self.options.outputs.get, ("eigenstrat", "plink")))
        paths = {os.path.realpath(f"{one}.janno"): Path(f"{one}.janno") for one in prefixes}
        self._drafts = drafts
        self._draft_of = {
            path: drafts.add(path) if _is_ours(path) else None for path in paths.values()
        }
        samples, populations = names_in_tables(self.samples, self.options)
        if odd := dict.fromkeys(filter(_NOT_IN_POSEIDON.search, samples + populations)):
            warn(
                f"Poseidon takes only A-Z, a-z, 0-9 and _-. in names, so not {some_names(odd)}; "
                "for a Poseidon package, rename them in the .janno and the .ind or .fam alike"
            )

    def format(self, piece: Piece, contigs: ContigNames) -> tuple[int, Integers]:
        """The number of rows, and each sample's calls in them."""
        counts = first_allele_counts(piece.snps)
        return len(counts), np.count_nonzero(counts != NO_CALL, axis=0)

    def write(self, contig: int, part: tuple[int, Integers]) -> None:
        self._sites += part[0]
        self._called += part[1]

    def close(self, outcome: Outcome) -> None:
        text = io.StringIO()
        names = zip(*names_in_tables(self.samples, self.options), strict=True)
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            [sample, found.sex_letter, population, *self._facts(found)]
            for (sample, population), found in zip(names, outcome.findings, strict=True)
        )
        for path, draft in self._draft_of.items():
            if draft and _is_ours(path):  # it may have been edited during the run
                with open_to_append(draft) as file:
                    file.write(_HEADING + to_bytes(text.getvalue()))
                continue
            if draft:
                self._drafts.withdraw(path)
            warn(
                f"{path}: has facts of your own, so it is kept, but does not describe the new "
                "genotypes; move it away to get a new one"
            )

    def _facts(self, found: Findings) -> list[str]:
        """The cells after the names and the sex: as they were given, or else as estimated."""
        is_haploid = self.options.calling_method.draws_one_allele or self.options.ploidy == 1
        has_reads = found.summaries.setup.has_reads
        # The depth is a count of this run's reads, like Nr_SNPs, so it is taken only without them.
        facts = (_estimates(found) if has_reads else {}) | self._given.of(
            found.name, None if has_reads else self._sites
        )
        facts["Nr_SNPs"] = str(self._called[found.index])
        facts |= {"Genotype_Ploidy": "haploid" if is_haploid else "diploid", "Note": _NOTE}
        return [facts.get(column, UNKNOWN) for column in _COLUMNS.split()[3:]]


def _estimates(found: Findings) -> dict[str, str]:
    listed = found.summaries[Coverage].at_listed_sites(found.index)
    karyotype, (best, method, doubt, _) = found.sex.karyotype, found.contamination.verdict
    method = re.split("[:;]", doubt)[0] or method  # a semicolon would make a list
    return {
        "Chromosomal_Anomalies": karyotype if karyotype in ANOMALIES else UNKNOWN,
        "Coverage_on_Target_SNPs": number_cell(listed.depth(listed.sites > 0)),
        "Damage": number_cell(found.library.five_prime),
        "Contamination": number_cell(best.value),
        "Contamination_Err": error_cell(best.value, best.low, best.high),
        "Contamination_Meas": f"streamcall {__version__} ({method})" if best.is_known else UNKNOWN,
        "UDG": UDG.get(found.library.udg, UNKNOWN),
        "Library_Built": BUILT.get(found.library.kind, UNKNOWN),
    }


def _is_ours(path: Path) -> bool:
    """Whether this file is absent or as streamcall wrote it, so that it may be replaced.

    People keep dates and places in these files, which no run may wipe out.
    """
    if not path.is_file():
        return not path.exists()
    heading, *rows = path.read_bytes().splitlines(keepends=True) or [_HEADING]
    return heading == _HEADING and all(row.endswith(f"\t{_NOTE}\n".encode()) for row in rows)
