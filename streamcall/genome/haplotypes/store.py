"""A whole panel of haplotypes, to be looked up by locus from any thread."""

import contextlib
import functools
import logging
import tempfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.config.fields import FilePath
from streamcall.genome.contigs import POSITION_BITS, Contigs, locus_of
from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.genome.haplotypes.blocks import make_blocks
from streamcall.genome.haplotypes.files import bounded, open_panel, source_of
from streamcall.genome.haplotypes.packed import PackedFile, PackedWriter
from streamcall.genome.haplotypes.rows import (
    COMMON,
    PANEL_SITE,
    RARE_REF,
    SITE,
    Haplotypes,
    Rows,
    row_size,
)
from streamcall.genome.haplotypes.selection import ReadsSelection
from streamcall.genome.haplotypes.source import VariantFile
from streamcall.genome.panel.sites import (
    FIRST_ALLELE,
    GENETIC,
    KNOWN_ALLELES,
    NAME,
    OTHER_ALLELES,
    KnownAlleles,
    join_listed,
)
from streamcall.genome.regions import Intervals
from streamcall.support.arrays import Bytes, Flags, Floats, Integers, Table, join_tables
from streamcall.support.dna import N
from streamcall.support.threads import Workers

IN_MEMORY = 32 << 20
_QUICK_LEVEL = 1
_BETWEEN_CUTS = 8192  # sites, at least


class _Stored(NamedTuple):
    """The blocks of a contig that reach into the regions."""

    file: PackedFile
    haplotypes: int
    blocks: Table
    firsts: Integers  # loci
    lasts: Integers


class _Sites(NamedTuple):
    """All those of a block."""

    table: Table  # of SITE
    listed: KnownAlleles
    is_within: Flags


class HaplotypePanel:
    """The sites of a phased panel that lie ``within``, and the haplotypes' alleles there."""

    def __init__(
        self,
        paths: Sequence[FilePath],
        contigs: Contigs,
        within: Intervals,
        files: contextlib.ExitStack,
        workers: Workers,
    ) -> None:
        """This reads only headers and indexes. Call ``load`` before anything else."""
        self.source = source_of(paths)
        self.size = 0  # with regions, a packed file's blocks count whole
        self.names: dict[int, str] = {}  # the panel's own, for each contig with sites
        self._within, self._files, self._workers = within, files, bounded(workers)
        self._selection = ReadsSelection(contigs, within)
        self._unread = open_panel(paths, files, self._workers)
        self._stored: dict[int, _Stored] = {}
        self._sites = functools.lru_cache(16)(self._read_sites)

    def read_whole(self) -> list[str]:
        """Before ``load``: the files of which no part can be read alone."""
        unpacked = (one for one in self._unread if isinstance(one, VariantFile))
        return [one.source for one in unpacked if not one.has_index()]

    def load(self) -> None:
        """Check all that is VCF or BCF, and pack it into a temporary file."""
        opened, self._unread = self._unread, []
        if not opened:
            return
        packed = [one for one in opened if isinstance(one, PackedFile)]
        for file in packed:
            for contig, blocks in zip(file.contigs, file.blocks, strict=True):
                if wanted := self._selection.choose(contig.name, contig.length, file.source):
                    wanted.check(int(blocks["last"][-1]), file.source)
        if unpacked := [one for one in opened if isinstance(one, VariantFile)]:
            packed.append(self._spool(unpacked))
        self._selection.finish(self.source)
        for file in packed:
            self._add(file)
        self.names = dict(sorted(self.names.items()))

    def _spool(self, unpacked: list[VariantFile]) -> PackedFile:
        spool = self._files.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
        writer, is_in_memory = PackedWriter(spool.write), True
        jobs = (job for file in unpacked for job in file.jobs(self._selection))
        for block in make_blocks(jobs, self.source, _QUICK_LEVEL, self._workers):
            try:
                writer.add(block)
            except OSError as error:
                error.filename = tempfile.gettempdir()
                raise
            if is_in_memory and writer.size > IN_MEMORY:
                is_in_memory = False
                logging.getLogger("streamcall").info(
                    "packing %s into a temporary file; `streamcall pack` spares each run that",
                    self.source,
                )
        writer.finish()
        return PackedFile(spool, self.source)

    def _add(self, file: PackedFile) -> None:
        within = self._within
        for contig, blocks in zip(file.contigs, file.blocks, strict=True):
            if (number := self._selection.numbers.get(contig.name)) is None:
                continue
            firsts, lasts = blocks["first"] + locus_of(number), blocks["last"] + locus_of(number)
            is_near = within.starts[within.ends.searchsorted(firsts, "right")] <= lasts
            blocks, firsts, lasts = blocks[is_near], firsts[is_near], lasts[is_near]
            self._stored[number] = _Stored(file, contig.haplotypes, blocks, firsts, lasts)
            if within.holds(firsts).any() or any(
                self._sites(number, block).is_within.any() for block in range(len(blocks))
            ):
                self.names[number] = contig.name
                self.size += int(blocks["sites"].sum())

    def _read_sites(self, contig: int, block: int) -> _Sites:
        stored = self._stored[contig]
        sites, text = stored.file.sites(stored.blocks[block])
        listed = _listed(sites, text, locus_of(contig))
        return _Sites(sites, listed, self._within.holds(listed.table["locus"]))

    def _overlapping(self, start: int, end: int) -> Iterator[tuple[int, _Sites, Flags]]:
        """Each block with sites between these loci, and which those are."""
        if stored := self._stored.get(contig := start >> POSITION_BITS):
            for block in range(stored.lasts.searchsorted(start), stored.firsts.searchsorted(end)):
                sites = self._sites(contig, block)
                loci = sites.listed.table["locus"]
                if (is_kept := sites.is_within & (start <= loci) & (loci < end)).any():
                    yield block, sites, is_kept

    def between(self, start: int, end: int) -> KnownAlleles:
        """The sites from locus ``start`` up to ``end``, on one contig."""
        return join_listed(
            [
                KnownAlleles(_rows_where(sites.listed.table, is_kept), sites.listed.text)
                for _, sites, is_kept in self._overlapping(int(start), int(end))
            ]
        )

    def haplotypes(self, start: int, end: int) -> Haplotypes:
        """The alleles at the sites that ``between`` gives."""
        stored = self._stored.get(start >> POSITION_BITS)
        count = stored.haplotypes if stored else 0
        found = [*self._overlapping(int(start), int(end))]
        kept = [_rows_where(own.table, is_kept) for _, own, is_kept in found]
        sites = join_tables(np.empty(0, SITE), *kept)
        table = _panel_sites(sites, locus_of(start >> POSITION_BITS))
        bits = np.empty((np.count_nonzero(table["row"] >= 0), row_size(count)), np.uint8)
        carriers: list[Integers] = [np.empty(0, np.int32)]
        done = 0
        for block, own, is_kept in found:
            assert stored
            genotypes = stored.file.genotypes(stored.blocks[block], own.table, count)
            rows = Rows(own.table, own.listed.text, *genotypes)
            rows = rows if is_kept.all() else rows.take(is_kept)
            bits[done : done + len(rows.bits)] = rows.bits
            done += len(rows.bits)
            carriers.append(rows.carriers)
        return Haplotypes(table, bits, np.concatenate(carriers), count)

    def cuts(self) -> dict[int, list[int]]:
        """For each contig with sites, loci between which there are some thousands of them."""
        cuts: dict[int, list[int]] = {contig: [] for contig in self.names}
        for contig, own in cuts.items():
            stored, sites = self._stored[contig], 0
            for first, more in zip(stored.firsts, stored.blocks["sites"].tolist(), strict=True):
                if sites >= _BETWEEN_CUTS:
                    own.append(int(first))
                    sites = 0
                sites += more
        return cuts


def _rows_where(table: Table, is_kept: Flags) -> Table:
    # As bytes, because NumPy copies structured arrays a field at a time.
    return table.view(np.uint8).reshape(len(table), -1)[is_kept].ravel().view(table.dtype)


def _frequencies(sites: Table) -> Floats:
    return sites["copies"] / sites["total"]


def _listed(sites: Table, text: Bytes, origin: int) -> KnownAlleles:
    table = np.zeros(len(sites), KNOWN_ALLELES)
    loci = table["locus"] = sites["position"] + origin
    name, ref, alt = np.cumsum(sites["sizes"], axis=1, dtype=np.int64).T
    at = table["at"] = np.cumsum(alt) - alt
    for field, end in ((NAME, name), (GENETIC, name), (FIRST_ALLELE, ref), (OTHER_ALLELES, alt)):
        table["ends"][:, field] = end
    first, other = BASE_OF_LETTER[text[at + name]], BASE_OF_LETTER[text[at + ref]]
    table["is_snp"] = (alt - name == 2) & (first < N) & (other < N)
    table["alleles"][:, 0], table["alleles"][:, 1] = first % N, other % N
    table["allele_count"] = 2
    table["frequencies"] = np.nan
    table["frequencies"][:, 0] = _frequencies(sites)
    # No position is in two blocks.
    table["earlier"] = np.arange(len(loci)) - loci.searchsorted(loci)
    return KnownAlleles(table, text)


def _panel_sites(sites: Table, origin: int) -> Table:
    table, is_common = np.zeros(len(sites), PANEL_SITE), sites["kind"] == COMMON
    table["locus"], table["frequency"] = sites["position"] + origin, _frequencies(sites)
    table["row"] = np.where(is_common, np.cumsum(is_common) - 1, -1)
    table["count"] = sites["carriers"]
    table["first"] = np.cumsum(table["count"]) - table["count"]
    table["is_flipped"] = sites["kind"] == RARE_REF
    return table
