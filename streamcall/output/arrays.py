"""Calls as NumPy arrays, in the shapes that scikit-allel and sgkit use."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcall.callers.calls import Calls, Piece, genotype_count
from streamcall.callers.decisions import MISSING, NO_ALLELE
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.panel.sites import NAME
from streamcall.output.names import ContigNames, allele_texts
from streamcall.output.writer import MainWriter
from streamcall.support.arrays import run_starts
from streamcall.support.dna import N
from streamcall.support.formatting import NEWLINE
from streamcall.support.streams import to_text

_ALLELES = 4
_TEXTS = np.array([*"ACGTN", ""], object)


@dataclass(frozen=True, slots=True, eq=False)
class CallArrays:
    """Some records of one contig, in the VCF's order."""

    contig: str
    samples: tuple[str, ...]
    positions: NDArray[np.int64]  # (variants,) from 1
    alleles: NDArray[np.object_]  # (variants, 4) text: REF, each ALT, then ""
    quality: NDArray[np.float32]  # (variants,) QUAL, or NaN
    is_repeat: NDArray[np.bool_]  # (variants,) in a collapsed one, which FILTER would say
    genotypes: NDArray[np.int8]  # (variants, samples, ploidy) -1 if missing, -2 past the ploidy
    likelihoods: NDArray[np.float32]  # (variants, samples, genotypes) GL, then NaN
    depth: NDArray[np.int32]  # (variants, samples)
    allele_depths: NDArray[np.int32]  # (variants, samples, 4) AD, then -1
    genotype_quality: NDArray[np.int32]  # (variants, samples) GQ, or -1
    # (variants,) text: ID, or "."
    ids: NDArray[np.object_] = field(default_factory=lambda: np.empty(0, object))
    # These are None without ``haplotypes``.
    is_imputed: NDArray[np.bool_] | None = None  # (variants,) so its genotypes are phased
    posteriors: NDArray[np.float32] | None = None  # as ``likelihoods``: GP, then NaN
    dosages: NDArray[np.float32] | None = None  # (variants, samples) DS; NaN if not imputed
    panel_frequency: NDArray[np.float32] | None = None  # (variants,) RAF, or NaN


class ArrayWriter(MainWriter):
    """The main output of ``call_arrays``: CallArrays in place of VCF text."""

    def format(self, piece: Piece, contigs: ContigNames) -> tuple[Piece, list[CallArrays]]:
        snps = piece.snps
        if self.options.calls_indels and len(snps.listed.table):  # those are in `piece.indels`
            snps = snps.take(np.flatnonzero(~snps.listed.table["is_indel"]))
        parts = [snps] if piece.indels is None else [snps, piece.indels]
        # Only where REF is N can there be a fifth allele.
        width = max(_ALLELES, *(int(_allele_counts(one).max(initial=0)) for one in parts))
        ploidy = max(self.genome.ploidy.highest, 2)
        loci = np.concatenate([one.records["locus"] for one in parts])
        order = loci.argsort(kind="stable")
        by_part = [_columns(one, width, ploidy, is_text=one is not snps) for one in parts]
        if self.options.imputes:
            for own, calls in zip(by_part, parts, strict=True):
                own |= _imputed_columns(calls, own["likelihoods"].shape)
        columns = {key: np.concatenate([one[key] for one in by_part])[order] for key in by_part[0]}
        numbers = loci[order] >> POSITION_BITS
        firsts = run_starts(numbers).tolist()
        return piece, [
            CallArrays(
                contigs.names[numbers[first]],
                tuple(self.samples),
                **{key: values[first:end] for key, values in columns.items()},
            )
            for first, end in zip(firsts, [*firsts[1:], len(loci)], strict=False)
        ]

    def write(self, contig: int, part: tuple[Piece, list[CallArrays]]) -> None:
        self.counts.add(part[0])
        for batch in part[1]:
            self.files[0].write(batch)


def _allele_counts(calls: Calls) -> NDArray[np.int64]:
    """Each record's number of alleles, cut to four at a listed site that cannot be called."""
    counts = calls.records["allele_count"].astype(np.int64)
    return np.where(calls.records["is_callable"], counts, np.minimum(counts, _ALLELES))


def _columns(calls: Calls, width: int, ploidy: int, *, is_text: bool) -> dict[str, Any]:
    records, samples, counts = calls.records, calls.samples, _allele_counts(calls)
    is_allele = np.arange(width) < counts[:, None]
    alleles = _TEXTS[np.where(is_allele, records["alleles"][:, :width].clip(max=N).astype(int), -1)]
    for row in np.flatnonzero(is_text | ~records["is_callable"]).tolist():
        alleles[row] = [*allele_texts(calls.listed, row), *[""] * width][:width]

    genotypes = np.full((*samples.shape, ploidy), NO_ALLELE, np.int8)
    genotypes[..., : calls.genotypes.shape[2]] = calls.genotypes[..., :ploidy]
    likelihoods = np.full((*samples.shape, genotype_count(width, ploidy)), np.nan, np.float32)
    known = calls.likelihoods[..., : likelihoods.shape[2]]
    sizes = np.array(
        [[genotype_count(n, own) for own in range(ploidy + 1)] for n in range(width + 1)]
    )
    sizes = sizes[(counts * records["is_callable"])[:, None], samples["ploidy"]]
    is_genotype = np.arange(known.shape[2]) < sizes[..., None]
    likelihoods[..., : known.shape[2]] = np.where(is_genotype, known / -10 + 0.0, np.nan)
    return {
        "positions": (records["locus"] & POSITION_MASK) + 1,
        "alleles": alleles,
        "quality": np.where(records["quality"] == MISSING, np.nan, records["quality"]).astype(
            np.float32
        ),
        "is_repeat": records["is_repeat"],
        "genotypes": genotypes,
        "likelihoods": likelihoods,
        "depth": samples["depth"],
        "allele_depths": np.where(
            is_allele[:, None], samples["allele_depths"][..., :width], MISSING
        ),
        "genotype_quality": samples["quality"],
        "ids": _ids(calls),
    }


def _ids(calls: Calls) -> NDArray[np.object_]:
    """Each record's ID, shape (records,). They are gathered as lines, and split at once."""
    table, text = calls.listed
    if len(table) == 0:
        return np.full(len(calls.records), ".", object)
    starts = table["at"].astype(np.int64) + table["ends"][:, NAME - 1]
    sizes = table["ends"][:, NAME].astype(np.int64) - table["ends"][:, NAME - 1] + 1
    ends = sizes.cumsum()
    lines = text.take(np.repeat(starts - (ends - sizes), sizes) + np.arange(ends[-1]), mode="clip")
    lines[ends - 1] = NEWLINE
    ids = np.array(to_text(lines.tobytes()).split("\n")[:-1], object)
    ids[sizes == 1] = "."
    return ids


def _imputed_columns(calls: Calls, shape: tuple[int, ...]) -> dict[str, Any]:
    from streamcall.imputation.records import FREQUENCY, is_in_panel

    is_imputed, ploidy = is_in_panel(calls), calls.samples["ploidy"]
    alleles = _allele_counts(calls)[:, None]
    sizes = np.where(ploidy == 1, alleles, alleles * (alleles + 1) // 2)
    sizes *= is_imputed[:, None] | (calls.samples["quality"] != MISSING)
    posteriors = np.full(shape, np.nan, np.float32)
    known = calls.posteriors[..., : shape[2]]
    is_genotype = np.arange(known.shape[2]) < sizes[..., None]
    posteriors[..., : known.shape[2]] = 10 ** (np.where(is_genotype, known, np.nan) / -10)
    posteriors = posteriors.round(3)
    dosages = posteriors[..., 1] + np.where(ploidy == 1, 0, 2 * posteriors[..., 2])
    return {
        "is_imputed": is_imputed,
        "posteriors": posteriors,
        "dosages": np.where(is_imputed[:, None], dosages, np.float32(np.nan)),
        "panel_frequency": calls.notes[:, FREQUENCY].astype(np.float32),
    }
