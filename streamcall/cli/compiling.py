"""`streamcall compile`: fill the kernel cache by running every kind of job on a tiny sample."""

import contextlib
import importlib.util
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from streamcall.config.methods import METHODS
from streamcall.errors import InputError, UsageError
from streamcall.processors import portable_processors

_TABLES = "--eigenstrat out --plink out --beagle out.beagle"
_SIMULATIONS = (
    "one --length 60k --contigs 2 --indel-rate 0.001 --heterozygosity 0.005",
    "pairs --length 20k --paired --read-length 50 --fragment-length 70 --indel-rate 0.001",
    "many --length 5k --samples 12 --indel-rate 0.002",
    "person --length 40k --contigs 4 --karyotype XY --contamination 0.1",
    "linked --length 20k --depth 1 --panel-people 400",
    "real -f one.fa --haplotypes one.truth.vcf --fastq --hidden-copies 0.1",
)


def compile_kernels(processor: str, run: Callable[[list[str]], None]) -> Path:
    """Returns the folder that holds them. ``run`` takes a command's arguments."""
    if processor != "native":
        os.environ.update(NUMBA_CPU_NAME=processor, NUMBA_CPU_FEATURES="")
    from streamcall.jit.cache import keep_to_one_folder
    from streamcall.jit.toolchain import host_features

    usable = portable_processors(host_features())
    if processor not in ("native", *usable):
        raise UsageError(f"--cpu {processor}: this machine cannot run that code; give {usable[0]}")
    with warnings.catch_warnings(action="ignore"):
        if (folder := keep_to_one_folder()) is None:
            raise InputError("no folder is writable for compiled code; set STREAMCALL_CACHE_DIR")
        with (
            tempfile.TemporaryDirectory(prefix="streamcall-") as scratch,
            contextlib.chdir(scratch),
        ):
            for job in _jobs():
                run([*job.split(), "-q"])
    return folder


def _jobs() -> Iterator[str]:
    yield from (f"simulate {settings}" for settings in _SIMULATIONS)
    _write_other_inputs()
    one, many = "one.bam -f one.fa -o out.vcf", "many.bam -f many.fa -o out.vcf"
    yield "learn one.bam -f one.fa -o one.json"
    profile = json.loads(Path("one.json").read_text())
    profile["mapper"] |= {"shortest": [30, 30], "longest": 100}  # or no bias would be corrected
    Path("one.json").write_text(json.dumps(profile))
    yield f"{one} --profile one.json --bias-correction"
    yield "theta one.bam -f one.fa -o out.tsv"
    yield "theta one.bam --profile one.json -o out.tsv"
    person = "person.bam -f person.fa --frequencies person.panel.vcf"
    yield f"qc {person} -o out.tsv --chromosomes MT=chr2"
    for more in ("", "--alleles person.panel.vcf --method random-base", "--method gatk", "--gvcf"):
        yield f"{person} -o out.vcf --contamination 0.1 {more}"
    yield f"{many} --alleles many.truth.vcf --kinship out.tsv --sfs out.sfs --roh out.bed"
    yield f"{person} -o out.vcf --contamination 0.1 --consensus out.fa --psmcfa out.psmcfa"
    linked = "linked.bam -f linked.fa --haplotypes linked.haplotypes.vcf.gz -o out.vcf"
    yield f"{linked} --genetic-map linked.map --indels --contamination 0.1 {_TABLES}"
    yield f"{linked} --alleles linked.truth.vcf"
    yield f"{one} --gvcf --indels -o one.g.vcf"
    yield from (
        f"one.g.vcf -f one.fa -o out.vcf --method {name}" for name in ("gatk", "multiallelic")
    )
    yield "pack one.panel.vcf -o one.pack"
    yield "pack one.panel.bcf -o one.pack"
    yield "mapq one.sam -f one.fa -o out.bam"
    yield "one.sam -o out.vcf.gz --max-depth 3 --min-pmds -1 --stats out.json"
    yield f"{one} --report out.html" if importlib.util.find_spec("matplotlib") else one
    yield "equals.sam -f one.fa -o out.vcf --profile none --buffer-size 2000 --max-depth 2"
    yield f"{one} --alleles one.truth.vcf --indels --profile one.json {_TABLES}"
    yield from (
        f"pairs.bam -f pairs.fa -o out.vcf --indels --{one}" for one in ("gvcf", "all-sites")
    )
    yield "qc one.bam one.sam -f one.fa -o out.tsv --remove-duplicates"
    yield "qc many.bam -f many.fa -o out.tsv --sample one --alleles many.truth.vcf"
    yield "one.bam one.sam -f one.fa -o out.vcf -r chr1:1-9000 --all-sites --prior theta"
    for name, method in METHODS.items():
        yield f"{many} --method {name} {_TABLES}"
        yield f"{many} --method {name} --alleles many.truth.vcf" + " --indels" * (
            "indels" in method.takes
        )
    yield f"{one} --method gatk --ploidy 4"
    yield "pairs.bam -f pairs.fa -o out.vcf --method random-base --min-pmds -1"


def _write_other_inputs() -> None:
    """A phased panel; and SAM with what only some reads have: a mapper's tags, and = for a base."""
    import pysam

    Path("one.panel.vcf").write_text(
        "##fileformat=VCFv4.2\n##contig=<ID=chr1>\n"
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n'
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tone\n"
        "chr1\t1\t.\tA\tC\t.\t.\t.\tGT\t0|1\n"
    )
    with (
        pysam.VariantFile("one.panel.vcf") as panel,
        pysam.VariantFile("one.panel.bcf", "wb", header=panel.header) as binary,
    ):
        binary.write(next(panel))
    with pysam.AlignmentFile("one.bam") as reads, Path("one.sam").open("w") as sam:
        sam.write(str(reads.header))
        for number, read in enumerate(reads):
            other = f"1\tXA:Z:{read.reference_name},+1,{read.query_length}M,2;"
            sam.write(f"{read.to_string()}\tX0:i:1\tX1:i:{other if number % 2 else 0}\n")
    Path("equals.sam").write_text(
        f"r\t0\tchr1\t1\t60\t30M\t*\t0\t0\t{'=' * 30}\t{'I' * 30}\n" * 200
    )
