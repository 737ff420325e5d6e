"""A whole site list, sorted by locus, in blocks that move to a temporary file if they are many."""

import bisect
import contextlib
import functools
import os
import tempfile
import threading
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.genome.chromosome_codes import eigensoft_places
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import (
    LAST_LOCUS,
    POSITION_BITS,
    Contigs,
    check_name,
    locus_of,
    some_names,
)
from streamcall.genome.panel.formats import Format, format_of_list, open_rows
from streamcall.genome.panel.parse import parse_rows
from streamcall.genome.panel.sites import CONTIG, KNOWN_ALLELES, KnownAlleles, join_listed
from streamcall.genome.regions import Intervals
from streamcall.support.arrays import Integers, run_starts
from streamcall.support.streams import Chunks, open_file, read_chunks, to_text

_BLOCK_SITES = 1 << 14
_IN_MEMORY = 16 << 20
_MOST_UNSORTED = 1_500_000  # sites of one contig

_BESIDE = 1024
_NO_FREQUENCY = "no row has a frequency; give each a number from 0 to 1"


class _Block(NamedTuple):
    first: int  # locus
    last: int
    sites: int
    offset: int
    size: int


class Panel:
    """The sites of a list such as --alleles gives, to be looked up by locus from any thread."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        contigs: Contigs,
        within: Intervals,
        files: contextlib.ExitStack,
        *,
        with_frequencies: bool,
    ) -> None:
        """Only sites ``within`` are kept. Contigs that the reads lack are added to ``contigs``."""
        self.source, self._contigs = str(path), contigs
        self.names: dict[int, str] = {}  # the list's own for each contig, in its order
        self.parts: dict[tuple[int, int], None] = {}  # each contig and part, in the list's order
        self._spool = files.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        self._lock = threading.Lock()
        self._load = functools.lru_cache(8)(self._read)
        self._matcher = NameMatcher(contigs, with_codes=True)
        self._joined: dict[str, list[tuple[int, str]]] = defaultdict(list)  # offsets, by code
        self._unmatched: dict[str, None] = {}
        self._by_contig: dict[int, list[_Block]] = defaultdict(list)
        self._beside_parts: list[Integers] = [np.empty(0, np.int64)]

        count = self._without_frequency = unplaced = 0
        with open_file(path) as file:
            found, before, pieces = self._open_rows(read_chunks(file), with_frequencies)
            self.kind = found.kind
            if self.kind == "snp":
                for name, place in eigensoft_places(contigs.declared_lengths()).items():
                    self._joined[place.code].append((place.offset, name))
            for listed, names in parse_rows(
                pieces, found, before, self.source, with_frequencies=with_frequencies
            ):
                if not (is_placed := listed.table["locus"] >= 0).all():
                    unplaced += len(names) - int(is_placed.sum())
                    listed, names = listed._replace(table=listed.table[is_placed]), names[is_placed]
                self._without_frequency += int(np.isnan(listed.table["frequencies"][:, 0]).sum())
                count += len(names)
                _, firsts, numbers = np.unique(names, return_index=True, return_inverse=True)
                groups = np.split(
                    np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))
                )
                for group in np.argsort(firsts):
                    self._add(listed, groups[group], within)
        if not count:
            raise InputError(f"{path}: none of its sites has a position; use a list that is mapped")
        if with_frequencies and self._without_frequency == count:
            remedy = "has no INFO/AF; add it with `bcftools +fill-tags`"
            raise InputError(f"{path}: {remedy if self.kind == 'vcf' else _NO_FREQUENCY}")
        self._check(with_frequencies)
        if unplaced:
            warn(f"{path}: {unplaced:,} markers are unplaced (position 0), and are left out")
        self._blocks = [
            block for contig in sorted(self._by_contig) for block in self._sorted(contig)
        ]
        self._beside = np.unique(np.concatenate(self._beside_parts))
        self._beside_parts.clear()
        self._lasts = [block.last for block in self._blocks]
        self.size = sum(block.sites for block in self._blocks)

    def _open_rows(self, chunks: Chunks, with_frequencies: bool) -> tuple[Format, int, Chunks]:
        format_of = functools.partial(format_of_list, is_contig=self._matcher.knows)
        opened = open_rows(chunks, Path(self.source), format_of)
        if with_frequencies and opened[0].kind != "vcf":
            raise InputError(f"{self.source}: --prior frequencies needs a VCF or BCF with INFO/AF")
        return opened

    def _add(self, listed: KnownAlleles, rows: Integers, within: Intervals) -> None:
        """Store some rows that all have one name for their contig."""
        site = listed.table[rows[0]]
        name = to_text(listed.text[site["at"] : site["at"] + site["ends"][CONTIG]].tobytes())
        if name not in self._joined:
            self._add_contig(name, listed, rows, within)
            return
        offsets, names = zip(*self._joined[name], strict=True)
        owners = np.searchsorted(offsets, listed.table["locus"][rows], "right") - 1
        for owner in dict.fromkeys(owners[run_starts(owners)].tolist()):
            own = rows[owners == owner]
            listed.table["locus"][own] -= offsets[owner]
            self._add_contig(names[owner], listed, own, within)

    def _add_contig(
        self, name: str, listed: KnownAlleles, rows: Integers, within: Intervals
    ) -> None:
        contig = self._matcher.find(name, self.source)
        if contig is None:
            check_name(name, self.source)
            self._unmatched[name] = None
            contig = self._contigs.add(name)
        part = listed.table["part"][rows] = self._matcher.part_of(name)
        if contig not in self.names or (not part and (contig, 0) not in self.parts):
            self.names[contig] = self._contigs.names[contig] if part else name
        self.parts[contig, part] = None
        positions = listed.table["locus"][rows]
        last, length = int(positions.max()) + 1, self._contigs.lengths[contig]
        if last > length and len(within.within(locus_of(contig), locus_of(contig, length)).starts):
            raise InputError(
                f"{self.source}: lists {name}:{last}, but that contig has {length:,} bases; "
                "use a list for the genome build that the reads were aligned to"
            )
        loci = listed.table["locus"][rows] = positions + locus_of(contig)
        is_kept = within.holds(loci)
        following = within.starts[within.ends.searchsorted(loci - _BESIDE, "right")]
        self._beside_parts.append(loci[~is_kept & (following <= loci + _BESIDE)])
        kept = np.flatnonzero(is_kept)
        self._by_contig[contig] += self._write(
            listed, rows[kept[np.argsort(loci[kept], kind="stable")]]
        )

    def _check(self, with_frequencies: bool) -> None:
        theirs, ours = some_names(self._unmatched), some_names(self._contigs.names)
        if len(self._unmatched) == len(self.names):
            raise InputError(
                f"{self.source}: none of its contigs ({theirs}) is among the reads' ({ours}); "
                "rename them, or use a list for this reference"
            )
        if self._unmatched:
            warn(f"{self.source}: the reads' reference lacks {theirs}, so those sites are missing")
        if with_frequencies and (lacking := self._without_frequency):
            warn(f"{self.source}: {lacking:,} sites have no AF, so take a flat prior")

    def _sorted(self, contig: int) -> list[_Block]:
        blocks = self._by_contig[contig]
        if all(one.last <= later.first for one, later in zip(blocks, blocks[1:], strict=False)):  # noqa: RUF007
            return blocks
        if sum(block.sites for block in blocks) > _MOST_UNSORTED:
            raise InputError(
                f"{self.source}: has over {_MOST_UNSORTED:,} unsorted sites on "
                f"{self.names[contig]}; sort it by position"
            )
        whole = join_listed([self._read(block) for block in blocks])
        return self._write(whole, np.argsort(whole.table["locus"], kind="stable"))

    def _write(self, listed: KnownAlleles, rows: Integers) -> list[_Block]:
        blocks = []
        for start in range(0, len(rows), _BLOCK_SITES):
            table, text = listed.take(rows[start : start + _BLOCK_SITES])
            offset = self._spool.seek(0, os.SEEK_END)
            size = self._spool.write(table.tobytes() + text.tobytes())
            first, last = table["locus"][[0, -1]].tolist()
            blocks.append(_Block(first, last, len(table), offset, size))
        return blocks

    def _read(self, block: _Block) -> KnownAlleles:
        with self._lock:
            self._spool.seek(block.offset)
            data = np.frombuffer(bytearray(self._spool.read(block.size)), np.uint8)
        cut = block.sites * KNOWN_ALLELES.itemsize
        return KnownAlleles(data[:cut].view(KNOWN_ALLELES), data[cut:])

    def between(self, start: int, end: int) -> KnownAlleles:
        """The listed sites from locus ``start`` up to ``end``."""
        parts = []
        index = bisect.bisect_left(self._lasts, start)
        while index < len(self._blocks) and self._blocks[index].first < end:
            listed = self._load(self._blocks[index])
            parts.append(listed.part(*listed.table["locus"].searchsorted([start, end])))
            index += 1
        listed = join_listed(parts)
        loci = listed.table["locus"]
        if (loci[1:] == loci[:-1]).any():
            listed.table["earlier"] = np.arange(len(loci)) - loci.searchsorted(loci)
        return listed

    def loci_between(self, start: int, end: int) -> Integers:
        """The listed loci from ``start`` up to ``end``, each once.

        Those just outside the regions are among them, as the regions' reads may cover them too.
        """
        beside = self._beside[slice(*self._beside.searchsorted([start, end]))]
        loci = np.sort(np.append(self.between(start, end).table["locus"], beside), kind="stable")
        return loci[run_starts(loci)]

    def cuts(self) -> dict[int, list[int]]:
        """For each contig with sites, loci between which there is about one block of them."""
        cuts = defaultdict(list)
        for block in self._blocks:
            cuts[block.first >> POSITION_BITS].append(block.first)
        return {contig: firsts[1:] for contig, firsts in cuts.items()}

    def counts_before(self, loci: Integers) -> Integers:
        """How many listed sites lie before each of these loci."""
        counts = np.zeros(len(loci), np.int64)
        for block in self._blocks:
            counts += self._read(block).table["locus"].searchsorted(loci)
        return counts

    def intervals(self) -> Intervals:
        """A range of one base for each listed site."""
        starts = np.concatenate(
            [*(self._read(b).table["locus"].copy() for b in self._blocks), [LAST_LOCUS]]
        )
        return Intervals(starts, starts + 1)
