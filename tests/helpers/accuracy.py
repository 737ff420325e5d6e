"""Simulations whose true parameters are known, and scores against their truth."""

import json
import math
import random

import numpy as np
import pysam

from tests.helpers.running import snp_genotypes

VARIATION = {"heterozygosity": 0.001, "divergence": 0.0005}
SCENARIOS = {
    "double-stranded, 10x": {"depth": 10},
    "double-stranded, 4x": {"depth": 4},
    "single-stranded, 6x, true quality 0.75": {
        "depth": 6,
        "library": "single-stranded",
        "quality_scale": 0.75,
    },
    "undamaged, 100 bp, 10x": {"depth": 10, "damage": 0, "read_length": 100},
}


def write_true_profile(path, settings):
    def log_odds(quality):
        return -math.log(10 ** (quality / 10) - 1)

    damage, scale = settings.get("damage", 0.3), settings.get("quality_scale", 1)
    changes = ["C>T"] * 2 if settings.get("library") == "single-stranded" else ["C>T", "G>A"]
    background = 0.01 if damage else 0
    curve = [damage * math.exp(-0.3 * distance) / (1 - background) for distance in range(30)]
    library = {
        "background": dict.fromkeys(changes, background),
        "five_prime": {changes[0]: curve},
        "three_prime": {changes[1]: curve},
        "first_mate": {"quality": [0] + [log_odds(scale * q) - log_odds(q) for q in range(1, 64)]},
    }
    variation = VARIATION | {"transition_share": 2 / 3}
    document = {"format": "streamcall-profile", "version": 1, "variation": variation}
    path.write_text(json.dumps(document | {"pooled": library}))
    return path


def best_f1(records, true):
    """At whichever QUAL or GQ threshold suits the records best."""
    called = snp_genotypes(records)
    snps = [one for one in records if called.get((one.contig, one.position)) == one.bases]
    is_right = np.array([true.get((one.contig, one.position)) == one.bases for one in snps], bool)
    scores = np.array([[one.quality for one in snps], [one.GQ for one in snps]])
    is_kept = scores[:, None] >= np.arange(100)[:, None]
    return float((2 * (is_kept & is_right).sum(axis=2) / (is_kept.sum(axis=2) + len(true))).max())


def rewrite(source, target, change):
    """Copy the reads for which ``change``, which may edit them, returns true."""
    with (
        pysam.AlignmentFile(source) as reads,
        pysam.AlignmentFile(target, "wb", template=reads) as out,
    ):
        for read in filter(change, reads):
            out.write(read)
    return target


def trim(read):
    qualities = read.query_qualities
    for index in [*range(5), *range(-5, 0)]:
        qualities[index] = 0
    read.query_qualities = qualities
    return True


def thin_and_damage(share, seed):
    """Keep a share of the reads, each as a molecule of its own with 30% terminal damage."""
    rng = random.Random(seed)

    def change(read):
        if read.is_unmapped or rng.random() > share:
            return False
        bases, qualities = list(read.query_sequence), read.query_qualities
        for index, base in enumerate(bases):
            distance = index if base == "C" else len(bases) - 1 - index
            if base in "CG" and rng.random() < 0.3 * math.exp(-0.3 * distance) + 0.01:
                bases[index] = "T" if base == "C" else "A"
        read.query_sequence, read.query_qualities = "".join(bases), qualities
        read.flag &= 0xF10
        read.set_tag("MD", None)
        return True

    return change


def agreement(ours, theirs):
    """Of each side's sites with QUAL >= 30, the share that the other calls, and that it too gives
    QUAL >= 30; then the share of equal genotypes among those with GQ >= 20 on both sides."""
    ours, theirs = ({record.position: record for record in records} for records in (ours, theirs))
    mine, others = ({at for at, r in one.items() if r.quality >= 30} for one in (ours, theirs))
    pairs = [
        (ours[at].sample(n), theirs[at].sample(n))
        for at in mine & others
        for n in range(len(ours[at].samples))
    ]
    equal = [
        one.bases == other.bases for one, other in pairs if min(one.GQ or 0, other.GQ or 0) >= 20
    ]
    return {
        "our sites that they call": len(mine & theirs.keys()) / len(mine),
        "their sites that we call": len(others & ours.keys()) / len(others),
        "our sites that they give 30 too": len(mine & others) / len(mine),
        "their sites that we give 30 too": len(mine & others) / len(others),
        "equal genotypes": sum(equal) / len(equal),
    }


def indel_genotypes(records):
    """{(contig, position, REF, ALT): copies}, each allele trimmed of what others made it carry."""
    genotypes = {}
    for record in records:
        for index, other in enumerate(record.alleles):
            reference, copies = (
                record.alleles[0],
                record.GT.replace("|", "/").split("/").count(str(index)),
            )
            while min(len(reference), len(other)) > 1 and reference[-1] == other[-1]:
                reference, other = reference[:-1], other[:-1]
            if copies and len(reference) != len(other):
                genotypes[record.contig, record.position, reference, other] = copies
    return genotypes
