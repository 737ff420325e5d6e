"""The allele frequencies that --frequencies gives: a VCF, a plain table, or ANGSD's table of X."""

import contextlib
import re
from pathlib import Path

import numpy as np

from streamcall.config.fields import FilePath
from streamcall.errors import InputError, warn
from streamcall.genome.contigs import Contigs, plain_name, some_names
from streamcall.genome.panel.formats import ABSENT, Format, Row, format_of_list, open_rows
from streamcall.genome.panel.sites import KnownAlleles
from streamcall.genome.panel.store import Panel
from streamcall.genome.regions import Intervals
from streamcall.support.arrays import Floats, Integers, Table, run_starts
from streamcall.support.streams import Chunks
from streamcall.support.tables import cells_of, column_named

# Of the second allele. Of each kind, the earlier one wins.
_HEADINGS = (
    "af altfreq altfreqs altaf altallelefrequency allelefrequency frequency freq frq "
    "knownem knownbfgs unknownem unknownbfgs ppmaf phat derivedfreq daf"
)
_MOST_THIRD = 0.05  # the frequency of further bases, up to which a SNP passes for one of two
# Position, allele, its frequency, strand and the other allele, once a contig is put before them.
_OF_ANGSD = Format("table", (0, ABSENT, ABSENT, 5, 2, 1), frequency=3, strand=4, first_position=0)
_ROW_START = re.compile(rb'^(?=[ "]*\d)', re.MULTILINE)
_SHARE = re.compile(r"[01]?\.\d+(e-?\d+)?|[01]\.?|\d(\.\d*)?e-\d+|na|nan|\.", re.IGNORECASE)


class Frequencies(Panel):
    """Sites on contigs that the reads lack are dropped, so that one file serves any input."""

    def __init__(
        self,
        path: FilePath,
        contigs: Contigs,
        within: Intervals,
        files: contextlib.ExitStack,
        sex_chromosomes: dict[int, str],
    ) -> None:
        self._names_of = {kind: contigs.names[contig] for contig, kind in sex_chromosomes.items()}
        self._has_snps = False
        super().__init__(path, contigs, within, files, with_frequencies=True)

    def snps(self, start: int, end: int) -> Table:
        """The SNPs between two loci, one for each locus, with the commonest ALT and its frequency.

        Alleles may share a row or have one each, in any order. A common third base rules a SNP out.
        """
        table = self.between(start, end).table
        table = table[table["is_snp"]]
        third = table["frequencies"][:, 1]
        if (np.diff(table["locus"]) == 0).any():
            table, third = _join_rows(table)
        return table[third <= _MOST_THIRD]

    def _open_rows(self, chunks: Chunks, with_frequencies: bool) -> tuple[Format, int, Chunks]:
        found, before, pieces = open_rows(chunks, Path(self.source), self._format_of)
        if found.strand != ABSENT:
            contig = b"X" + (found.delimiter or " ").encode()
            pieces = (_ROW_START.sub(contig, piece) for piece in pieces)
        return found._replace(as_snps=True), before, pieces

    def _format_of(self, row: Row) -> Format:
        cells = cells_of(row.text, row.delimiter)
        if len(cells) == 5 and cells[3] in ("+", "-"):
            return _OF_ANGSD._replace(delimiter=row.delimiter)
        found = format_of_list(row, self._matcher.knows)._replace(kind="table")
        cells = cells_of(row.text, found.delimiter)
        for heading in filter(None, reversed(row.headings)):
            names = cells_of(heading.removeprefix("#"), found.delimiter)
            if (column := column_named(names, _HEADINGS)) is not None:
                return found._replace(frequency=column + (len(cells) == len(names) + 1))
        if not any(row.headings) or len(cells) == 5:
            after = max(found.columns) + 1
            is_unclear = any(re.search(r"(?i)maf|ref.?a?f", heading) for heading in row.headings)
            if len(cells) == after + 1 and _SHARE.fullmatch(cells[after]) and not is_unclear:
                return found._replace(frequency=after)
        raise InputError(
            f"{self.source}, line {row.number}: has no column that is plainly ALT's frequency; "
            "give a VCF with AF, or the columns CHROM, POS, REF, ALT and AF"
        )

    def _add_contig(
        self, name: str, listed: KnownAlleles, rows: Integers, within: Intervals
    ) -> None:
        self._has_snps |= bool(listed.table["is_snp"][rows].any())
        if self._contigs.declared and not self._matcher.knows(name):
            if plain_name(name) not in self._names_of:
                self._unmatched[name] = None
                return
            name = self._names_of[plain_name(name)]
        super()._add_contig(name, listed, rows, within)

    def _check(self, with_frequencies: bool) -> None:
        if not self._has_snps:
            warn(
                f"{self.source}: no row is a SNP with two known bases and a frequency, so none is "
                "used; give the columns CHROM, POS, REF, ALT and AF"
            )
        elif not self.names:
            warn(
                f"{self.source}: none of its contigs ({some_names(self._unmatched)}) is among the "
                f"reads' ({some_names(self._contigs.names)}), so no frequency is used"
            )


def _join_rows(table: Table) -> tuple[Table, Floats]:
    """Each locus's row with the commonest ALT, and the frequency of the bases that it lacks."""
    bases = (1 << table["alleles"][:, :2]).sum(axis=1)
    order = np.lexsort([bases, -table["frequencies"][:, 0], table["locus"]])
    table, bases = table[order], bases[order]
    firsts = run_starts(table["locus"].copy())
    is_other = bases != bases[firsts].repeat(np.diff(firsts, append=len(table)))
    third = table["frequencies"][:, 1] + table["frequencies"][:, 0] * is_other
    return table[firsts], np.add.reduceat(third, firsts)
