"""What laboratories, mappers and later tools do to reads, imitated on simulated ones."""

import random

import pysam

import streamcall
from tests.helpers.accuracy import rewrite
from tests.helpers.making import fasta_text
from tests.helpers.running import parse_vcf, snp_genotypes, vcf_of, warnings_in

ANCIENT = {"fragment_length": 45, "length_sd": 12, "min_length": 30, "read_length": 100}
ANCIENT |= {"damage_model": "overhangs", "binned_qualities": True}
HALF_UDG = {"library": "single-stranded", "udg": "half", "damage_background": 0.02}


def altered(simulation, change, name="altered.bam"):
    """``change`` is as in ``rewrite``."""
    bam = simulation.bam.with_name(name)
    pysam.sort("-o", str(bam), str(rewrite(simulation.bam, bam.with_suffix(".draft"), change)))
    return simulation._replace(bam=bam)


def renamed(simulation, names):
    """With other names for some contigs, as SAM."""
    text, contigs = pysam.view("-h", str(simulation.bam)), sequences_of(simulation)
    for old, new in names.items():
        text = text.replace(f"{old}\t", f"{new}\t")
    sam, fasta = simulation.bam.with_name("renamed.sam"), simulation.bam.with_name("renamed.fa")
    sam.write_text(text)
    fasta.write_text(fasta_text({names.get(name, name): one for name, one in contigs.items()}))
    return simulation._replace(bam=sam, fasta=fasta)


def sequences_of(simulation):
    with pysam.FastaFile(simulation.fasta) as fasta:
        return {name: fasta.fetch(name) for name in fasta.references}


def mismatches(read):
    """(index in the read, reference base, base read), by its MD tag."""
    pairs, bases = read.get_aligned_pairs(matches_only=True, with_seq=True), read.query_sequence
    return [(at, known.upper(), bases[at]) for at, _, known in pairs if known.islower()]


def deaminations(read):
    return [at for at, *change in mismatches(read) if change in (["C", "T"], ["G", "A"])]


def edit_limit(length):
    """Stricter than `bwa aln -n 0.01`, so that a small sample shows its bias."""
    return 2 if length < 50 else 3


def within_limit(read):
    return len(mismatches(read)) <= edit_limit(read.query_length)


def align_locally(read):
    """Keep the stretch that scores best, at 1 for a match and -4 for a mismatch."""
    wrong, size = {at for at, _, _ in mismatches(read)}, read.query_length
    cuts = [-1, *sorted(wrong), size]
    _, start, end = max(
        (right - left - 1 - 5 * (j - i - 1), left + 1, right)
        for i, left in enumerate(cuts)
        for j, right in enumerate(cuts)
        if j > i
    )
    return clip(read, start, size - end)


def clip(read, left, right):
    lengths = (left, read.query_length - left - right, right)
    read.cigartuples = [pair for pair in zip((4, 0, 4), lengths, strict=True) if pair[1]]
    read.reference_start += left
    read.set_tag("MD", None)
    return True


def with_gc_bias(read):
    bases = read.get_reference_sequence().upper()
    share = (bases.count("G") + bases.count("C")) / len(bases)
    return random.Random(read.query_name).random() < 4 * (share - 0.25)


def truth_of(simulation):
    return snp_genotypes(parse_vcf(simulation.truth.read_text()))


def true_heterozygosity(simulation):
    sites = sum(map(len, sequences_of(simulation).values()))
    return sum(len(set(bases)) == 2 for bases in truth_of(simulation).values()) / sites


def records_of(simulation, **options):
    return parse_vcf(vcf_of(simulation.bam, simulation.fasta, **options))


def genome_theta(simulation, **options):
    *_, whole = streamcall.estimate_theta(simulation.bam, reference=simulation.fasta, **options)
    return whole


def profile_of(simulation, **options):
    return streamcall.learn_profile(simulation.bam, reference=simulation.fasta, **options)


def warnings_of(simulation, **options):
    return warnings_in(simulation.bam, simulation.fasta, **options)


def as_library(bams, path, name, *, sample="person", keeps=lambda read: True):
    """The reads of some files that it ``keeps``, as one library in an indexed BAM."""
    with pysam.AlignmentFile(bams[0]) as first:
        header = first.header.to_dict() | {"RG": [{"ID": f"run_{name}", "SM": sample, "LB": name}]}
    reads = []
    for bam in bams:
        with pysam.AlignmentFile(bam) as file:
            reads += filter(keeps, file)
    reads.sort(key=lambda read: (read.reference_id % (1 << 32), read.reference_start))
    with pysam.AlignmentFile(path, "wb0", header=header) as out:
        for read in reads:
            read.set_tag("RG", f"run_{name}")
            out.write(read)
    pysam.index(str(path))
    return path
