"""Small inputs, written by hand or at random."""

import random
import re
from dataclasses import dataclass
from pathlib import Path

import pysam


@dataclass
class Read:
    position: int  # 1-based
    sequence: str
    cigar: str = ""
    quality: int | list[int] | None = 30
    flag: int = 0
    name: str = ""
    contig: str = "chr1"
    mapq: int = 60
    mate_position: int = 0
    template_length: int = 0
    group: str = ""
    tags: tuple[str, ...] = ()

    def __post_init__(self):
        self.cigar = self.cigar or f"{len(self.sequence)}M"
        if isinstance(self.quality, int):
            self.quality = [self.quality] * len(self.sequence)

    @property
    def operations(self):
        return [(int(length), code) for length, code in re.findall(r"(\d+)(\D)", self.cigar)]

    @property
    def span(self):
        return sum(length for length, code in self.operations if code in "MDN=X")

    def line(self):
        has_quality = self.quality is not None and self.sequence != "*"
        fields = [
            *(self.name, self.flag, self.contig, self.position, self.mapq, self.cigar),
            *("=" if self.mate_position else "*", self.mate_position, self.template_length),
            self.sequence,
            "".join(chr(33 + value) for value in self.quality) if has_quality else "*",
            *([f"RG:Z:{self.group}"] if self.group else []),
            *self.tags,
        ]
        return "\t".join(map(str, fields)) + "\n"


@dataclass
class Case:
    """A reference and reads on disk, and the same in memory."""

    folder: Path
    contigs: dict[str, str]
    reads: list[Read]
    header: str

    @property
    def fasta(self):
        return self.folder / "ref.fa"

    @property
    def sam(self):
        return self.folder / "reads.sam"

    @property
    def body(self):
        return "".join(read.line() for read in self.reads)

    def converted(self, suffix, *, indexed=False):
        path = self.folder / f"{'indexed' if indexed else 'reads'}.{suffix}"
        if not path.exists():
            arguments = ["-T", str(self.fasta)] if suffix == "cram" else []
            pysam.view(*arguments, "-O", suffix, "-o", str(path), str(self.sam), catch_stdout=False)
            if indexed:
                pysam.index(str(path))
        return path


def random_sequence(length, seed=0):
    return "".join(random.Random(seed).choices("ACGT", k=length))


def fasta_text(contigs, width=60):
    return "".join(
        f">{name} a description\n"
        + "".join(sequence[at : at + width] + "\n" for at in range(0, len(sequence), width))
        for name, sequence in contigs.items()
    )


def write_case(folder, contigs, reads, *, sort=True) -> Case:
    if isinstance(contigs, str):
        contigs = {"chr1": contigs}
    for number, read in enumerate(reads):
        read.name = read.name or f"read{number}"
    if sort:
        reads = sorted(reads, key=lambda read: (list(contigs).index(read.contig), read.position))
    header = "".join(f"@SQ\tSN:{name}\tLN:{len(bases)}\n" for name, bases in contigs.items())
    groups = sorted({read.group for read in reads} - {""})
    header += "".join(f"@RG\tID:{group}\tSM:sample\n" for group in groups)
    case = Case(folder, contigs, reads, header)
    folder.mkdir(exist_ok=True)
    case.fasta.write_text(fasta_text(contigs))
    case.sam.write_text(header + case.body)
    return case


def pile(folder, reference, bases, **fields) -> Case:
    """Reads of one base each, all at position 3 of a contig that has ``reference`` there."""
    return write_case(folder, f"AC{reference}GT", [Read(3, base, **fields) for base in bases])


def messy_case(folder, seed, molecules=500) -> Case:
    """Every CIGAR operation, pairs that do and do not overlap, Ns, and reads to filter out."""
    rng = random.Random(seed)
    contigs = {name: random_sequence(size, rng.random()) for name, size in _MESSY_CONTIGS.items()}
    haplotypes = [
        {name: _mutated(bases, 0.03, rng) for name, bases in contigs.items()} for _ in "12"
    ]
    contigs["chr1"] = contigs["chr1"][:200] + "NNRYn" + contigs["chr1"][205:].lower()
    reads = []
    for number in range(molecules):
        contig = rng.choice(["chr1", "chr1", "HLA:1-2", "last"])
        source = rng.choice(haplotypes)[contig]
        position = rng.randint(1, len(source) - 260)
        shared = {"name": f"m{number}", "contig": contig, "group": rng.choice(["one", "two"])}
        first = _messy_read(source, position, rng, **shared)
        reads.append(first)
        if rng.random() < 0.5:
            first.flag = rng.choice([0, 16] * 6 + [0x100, 0x200, 0x400, 0x800])
            continue
        second = _messy_read(source, position + rng.randint(0, 60), rng, **shared)
        first.flag, second.flag = rng.choice([(99, 147), (163, 83), (97, 145)])
        first.mate_position, second.mate_position = second.position, first.position
        first.template_length = second.position + second.span - first.position
        second.template_length = -first.template_length
        reads.append(second)
    return write_case(folder, contigs, reads)


_MESSY_CONTIGS = {"chr1": 1500, "empty": 100, "HLA:1-2": 700, "last": 400}


def _mutated(bases, rate, rng):
    return "".join(rng.choice("ACGT") if rng.random() < rate else base for base in bases)


def _messy_read(source, position, rng, **fields):
    middle = []
    for _ in range(rng.choice([0, 0, 1, 3])):
        middle += [
            (rng.randint(1, 6), rng.choice("IIDDNP")),
            (rng.randint(1, 15), rng.choice("M=X")),
        ]
    ends = [[(rng.randint(1, 5), code) for code in "HSI" if rng.random() < 0.15] for _ in range(2)]
    operations = [*ends[0], (rng.randint(1, 50), "M"), *middle, *reversed(ends[1])]
    sequence, at = "", position - 1
    for length, code in operations:
        if code in "M=X":
            sequence += source[at : at + length]
        elif code in "IS":
            sequence += random_sequence(length, rng.random())
        at += length * (code in "MDN=X")
    sequence = "".join(rng.choice("ACGTN") if rng.random() < 0.03 else base for base in sequence)
    cigar = "".join(f"{length}{code}" for length, code in operations)
    qualities = [rng.randint(2, 41) for _ in sequence]
    return Read(
        position, sequence, cigar, qualities, mapq=rng.choice([0, 19, 20, *[60] * 9]), **fields
    )


def genotyped_case(folder, contigs, genotypes, *, length=400) -> Case:
    """Each contig has the same bases, with A at every tenth, under 20 error-free reads.

    ``genotypes`` are two letters by position.
    """
    reference = "".join(
        "A" if at % 10 == 9 else base for at, base in enumerate(random_sequence(length))
    )
    copies = [[*reference], [*reference]]
    for position, bases in genotypes.items():
        copies[0][position - 1], copies[1][position - 1] = bases
    reads = [
        Read(start + 1, "".join(copies[number % 2][start : start + 50]), contig=contig)
        for contig in contigs.split()
        for start in range(0, length, 50)
        for number in range(20)
    ]
    return write_case(folder, dict.fromkeys(contigs.split(), reference), reads)
