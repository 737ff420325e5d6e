"""The SNPs of a set, from its .snp or .bim file, and which of them a run can use."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.config.genotype_files import GenotypeFiles
from streamcall.errors import InputError, warn
from streamcall.genome.chromosome_codes import PARTS_OF_X, CodeReader, eigensoft_places
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import MAX_POSITION, Contigs, locus_of, some_names
from streamcall.genome.genome import Genome
from streamcall.genome.panel.formats import format_of_list, open_rows
from streamcall.genome.panel.parse import parse_rows
from streamcall.genome.panel.sites import CONTIG, plain_snps
from streamcall.genome.panel.store import Panel
from streamcall.support.arrays import Bytes, Flags, Integers, run_starts
from streamcall.support.dna import COMPLEMENT, TRANSITION, N
from streamcall.support.streams import open_file, read_chunks, to_text

_AT_ONCE = 1 << 14  # sites that are looked up in --alleles
_RARE = 0.01  # a share of the sites that a few slips explain


class Snps(NamedTuple):
    """Every row of the file."""

    path: str
    is_plink: bool
    names: list[str]  # of its contigs
    contigs: Integers  # (rows,) places in ``names``
    positions: Integers  # (rows,) from 0; -1 for what is unplaced, or no SNP
    alleles: Bytes  # (rows, 2) the counted one first; N if unknown


class UsedSnps(NamedTuple):
    """The SNPs at which people are compared."""

    loci: Integers  # ascending
    rows: Integers  # of the set
    is_swapped: Flags  # the set counts the second allele of --alleles


def read_snps(files: GenotypeFiles) -> Snps:
    numbers: dict[str, int] = {}
    parts = []
    with open_file(files.snps) as file:
        # The ending tells the format, so a further .txt must not hide it.
        as_named = Path(files.snps.removesuffix(".gz").removesuffix(".txt"))
        found, before, pieces = open_rows(
            read_chunks(file), as_named, lambda row: format_of_list(row, lambda name: False)
        )
        for listed, hashes in parse_rows(pieces, found, before, files.snps, with_frequencies=False):
            table = listed.table
            _, firsts, each = np.unique(hashes, return_index=True, return_inverse=True)
            own = np.empty(len(firsts), np.int32)
            for index in firsts.argsort():
                site = table[firsts[index]]
                name = to_text(listed.text[site["at"] :][: site["ends"][CONTIG]].tobytes())
                own[index] = numbers.setdefault(name, len(numbers))
            alleles, is_lone = table["alleles"][:, :2].copy(), table["allele_count"] == 1
            alleles[is_lone, 1] = N
            alleles[table["lacks_first"]] = alleles[table["lacks_first"], ::-1]
            is_snp = table["is_snp"] & (table["allele_count"] <= 2)
            parts.append((own[each], np.where(is_snp, table["locus"], -1), alleles))
    contigs, positions, alleles = map(np.concatenate, zip(*parts, strict=True))
    return Snps(files.snps, files.is_plink, [*numbers], contigs, positions, alleles)


def own_contigs(snps: Snps) -> Contigs:
    """The contigs where there is no reference. Codes are human, unless they run on past those."""
    codes = CodeReader(snps.names if "27" in snps.names else [])
    meant = {name: codes.name_of(name) for name in snps.names if name != "0"}
    names = ("X" if plain in PARTS_OF_X else plain for plain in meant.values())
    return Contigs((name, MAX_POSITION) for name in names)


def used_snps(snps: Snps, genome: Genome, *, no_transitions: bool) -> UsedSnps:
    """Those on autosomes, within the regions, and with the alleles of any --alleles."""
    loci = _loci(snps, genome.contigs)
    rows = np.flatnonzero(loci >= 0)
    rows = rows[genome.on_autosomes(loci[rows]) & genome.intervals.holds(loci[rows])]
    if no_transitions:
        rows = rows[snps.alleles[rows, 0] != snps.alleles[rows, 1] ^ TRANSITION]
    if not len(rows):
        raise InputError(
            f"{snps.path}: has no SNP on an autosome to be used; "
            "check its contigs and positions, and any regions"
        )
    rows = rows[loci[rows].argsort(kind="stable")]
    is_swapped = np.zeros(len(rows), bool)
    if genome.panel:
        listed = _listed_alleles(genome.panel, loci[rows])
        is_kept, is_swapped = _matched(snps, rows, listed, genome.panel.source)
        rows, is_swapped = rows[is_kept], is_swapped[is_kept]
    once = run_starts(loci[rows])
    return UsedSnps(loci[rows[once]], rows[once], is_swapped[once])


def _loci(snps: Snps, contigs: Contigs) -> Integers:
    """By row; negative where there is none."""
    matcher, loci = NameMatcher(contigs, with_codes=True), np.full(len(snps.positions), -1)
    places = {} if snps.is_plink else eigensoft_places(contigs.declared_lengths())
    joined: dict[str, list[tuple[int, str]]] = {}
    for name, place in places.items():
        joined.setdefault(place.code, []).append((place.offset, name))
    order = snps.contigs.argsort(kind="stable")
    groups = np.split(order, run_starts(snps.contigs[order])[1:])
    for name, group in zip(snps.names, groups, strict=True):
        rows = group[snps.positions[group] >= 0]
        offsets, names = zip(*joined.get(name, [(0, name)]), strict=True)
        numbers = [matcher.find(one, snps.path) for one in names] if len(rows) else [None]
        if None not in numbers:
            starts = np.array([locus_of(one or 0) for one in numbers]) - offsets
            owners = np.searchsorted(offsets, snps.positions[rows], "right") - 1
            loci[rows] = starts[owners] + snps.positions[rows]
    if (snps.positions >= 0).any() and not (loci >= 0).any():
        raise InputError(
            f"{snps.path}: none of its contigs ({some_names(snps.names)}) is among the "
            f"reference's ({some_names(contigs.names)}); use a set for this reference"
        )
    return loci


def _listed_alleles(panel: Panel, loci: Integers) -> Bytes:
    """The two alleles that the panel has at each of these ascending loci, or else N."""
    found = np.full((len(loci), 2), N, np.uint8)
    for start in range(0, len(loci), _AT_ONCE):
        own = loci[start : start + _AT_ONCE]
        listed = plain_snps(panel.between(own[0], own[-1] + 1).table)
        if len(listed):
            places = listed["locus"].searchsorted(own).clip(max=len(listed) - 1)
            hits = np.flatnonzero(listed["locus"][places] == own)
            found[start + hits] = listed["alleles"][places[hits], :2]
    return found


def _matched(snps: Snps, rows: Integers, listed: Bytes, source: str) -> tuple[Flags, Flags]:
    """Which rows have the ``listed`` alleles, and which of them in the other order."""
    own, is_listed = snps.alleles[rows], listed[:, 0] != N

    def agree(alleles: Integers) -> Flags:
        return is_listed & ((own == alleles) | (own == N)).all(axis=1)

    is_swapped = agree(listed[:, ::-1])
    is_kept = agree(listed) | is_swapped
    shared, unlike = int(is_listed.sum()), int((is_listed & ~is_kept).sum())
    flipped = int(
        (~is_kept & (agree(listed ^ COMPLEMENT) | agree(listed[:, ::-1] ^ COMPLEMENT))).sum()
    )
    if unlike - flipped >= shared / 2 or unlike == shared:
        raise InputError(
            f"{snps.path}: only {shared - unlike:,} of its SNPs have the place and the alleles of "
            f"one in {source}; give both for one genome build and strand"
        )
    if flipped > _RARE * shared:
        is_kept &= listed[:, 0] != listed[:, 1] ^ COMPLEMENT
        warn(
            f"{snps.path}: {flipped:,} SNPs are on the other strand than in {source}, so they and "
            "all with A/T or C/G are left out; flip the set to the reference's strand"
        )
    if unlike - flipped > _RARE * shared:
        warn(
            f"{snps.path}: {unlike - flipped:,} of the {shared:,} SNPs that it shares with "
            f"{source} have other alleles there, and are left out"
        )
    return is_kept, is_swapped
