"""Libraries simulated from real sequence and haplotypes, mapped by bwa, and kept for the next run.

The sequence is GRCh37's chromosome 20, and the haplotypes are NA12878's from the 1000 Genomes
Project. Both come in Debian packages, which are downloaded and unpacked, but not installed.
"""

from pathlib import Path

from tests.benchmarks.measuring import STREAMCALL, run

REFERENCE, HAPLOTYPES = Path("20.fa"), Path("hap.vcf.gz")
START, LENGTH = 1_000_000, 3_000_000  # where the haplotypes are known
ANCIENT = (
    "--fragment-length 45 --length-sd 12 --min-length 30 --read-length 100 "
    "--damage-model overhangs --binned-qualities"
)
HALF_UDG = "--library single-stranded --udg half --damage-background 0.02"
MAPPERS = {
    "aln": "bwa aln -t 2 -n 0.01 -o 2 -l 16500 {0} {1} | bwa samse {0} - {1}",
    "mem": "bwa mem -t 2 {0} {1}",
}


def unpacked():
    if not REFERENCE.exists():
        run("apt-get download vt-examples shapeit4-example")
        run("for package in *.deb; do dpkg-deb -x $package unpacked; done")
        run(f"cp unpacked/usr/share/doc/shapeit4/examples/test/unphased.vcf.gz {HAPLOTYPES}")
        run(f"gzip -dc unpacked/usr/share/doc/vt/examples/ref/20.fa.gz > {REFERENCE}")
    return REFERENCE


def chromosome():
    return indexed(unpacked())


def chromosome_start():
    """Up to the end of the haplotypes. Mapping to it is faster, but misplaces fewer reads."""
    path = Path("start.fa")
    if not path.exists():
        run(f"samtools faidx {unpacked()} 20:1-{START + LENGTH} | sed '1s/:.*//' > {path}")
    return indexed(path)


def indexed(fasta):
    if not Path(f"{fasta}.sa").exists():
        run(f"samtools faidx {fasta} && bwa index {fasta}")
    return fasta


def library(name, settings, *, reference=None, mapper="aln", length=LENGTH, origin="", real=True):
    """Returns the BAM. ``origin`` keeps only the reads whose names start so."""
    reference, bam, reads = reference or chromosome(), Path(f"{name}.bam"), f"{name}.fq.gz"
    if not bam.exists():
        source = f"-f {reference} -r 20:{START + 1}-{START + length}"
        source += f" --haplotypes {HAPLOTYPES} --sample NA12878" * real
        run(f"{STREAMCALL} simulate -q {name} --fastq {source} {ANCIENT} {settings}")
        if origin:
            run(f"gzip -dc {reads} | paste - - - - | grep ^@{origin} | tr '\\t' '\\n' > some.fq")
            reads = "some.fq"
        write(bam, f"{MAPPERS[mapper].format(reference, reads)} | samtools sort")
    return bam


def thinned(bam, share):
    if share == 1:
        return bam
    return write(Path(f"{bam.stem}_{share:.3g}.bam"), f"samtools view -b -s {share:f} {bam}")


def merged(name, *bams):
    return write(Path(f"{name}.bam"), f"samtools merge -o - {' '.join(map(str, bams))}")


def write(path, command):
    if not path.exists():
        run(f"{command} > {path}.draft && mv {path}.draft {path}")
    return path
