"""Reading the outputs that are no VCF."""

import csv
import gzip
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from pysam.libcbgzf import BGZFile

from streamcall.config.commands import make_options
from streamcall.genome.sexes import given_sexes
from streamcall.model.contamination import given_shares


def fasta_records(path):
    records = (one.split("\n", 1) for one in Path(path).read_text().split(">")[1:])
    return {name.split()[0]: letters.replace("\n", "") for name, letters in records}


def table_rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def true_sequence(simulation):
    """Of a haploid with one contig and no indels."""
    (letters,) = map(list, fasta_records(simulation.fasta).values())
    for line in simulation.truth.read_text().splitlines():
        if line[0] != "#":
            letters[int(line.split()[1]) - 1] = line.split()[4]
    return "".join(letters)


def wrong_and_unknown(found, true):
    pairs = [pair for pair in zip(found.upper(), true, strict=True) if pair[1] != "N"]
    return sum(one not in ("N", "*", other) for one, other in pairs), found.count(
        "N"
    ) + found.count("*")


def read_saf(prefix):
    """By contig, its positions and values, each read from the offsets in the index."""
    index, found, at = Path(f"{prefix}.saf.idx").read_bytes(), {}, 16
    magic, alleles = struct.unpack_from("<8sQ", index)
    paths = [f"{prefix}.saf.pos.gz", f"{prefix}.saf.gz"]
    assert {magic, *(gzip.decompress(Path(one).read_bytes())[:8] for one in paths)} == {
        b"safv3\0\0\0"
    }
    while at < len(index):
        (size,) = struct.unpack_from("<Q", index, at)
        name, sites, *offsets = struct.unpack_from(f"<{size}sQqq", index, at + 8)
        arrays = []
        for path, offset, kind, width in zip(
            paths, offsets, ("<i4", "<f4"), (1, alleles + 1), strict=True
        ):
            with BGZFile(path, "rb") as file:
                file.seek(offset)
                arrays.append(
                    np.frombuffer(file.read(4 * sites * width), kind).reshape(sites, width)
                )
        found[name.decode()], at = (arrays[0][:, 0], arrays[1]), at + size + 32
    return found


def shares_from(table, samples):
    """What --contamination reads from a table, for a genome with a nucleus and organelles."""
    genome = SimpleNamespace(has_nucleus=True, has_organelles=True)
    return given_shares(make_options("call", {"contamination": table}), samples, genome)


def sexes_from(table, samples):
    """What --sex reads from a table."""
    return given_sexes(make_options("call", {"sex": table}), samples, ())
