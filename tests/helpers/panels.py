"""Panels of haplotypes for tests: making them, and reading them with streamcall and with pysam."""

import contextlib
import gzip
from pathlib import Path

import numpy as np
import pysam
import pysam.bcftools

from streamcall.genome.contigs import POSITION_MASK, Contigs, locus_of
from streamcall.genome.haplotypes.store import HaplotypePanel
from streamcall.genome.regions import select
from streamcall.support.threads import Workers

LENGTHS = {"chr1": 5_000_000, "chr2": 900_000, "chrX": 800_000}
ALLELES = [
    *[("A", "C"), ("G", "A"), ("t", "c"), ("C", "T")] * 4,
    ("A", "C,T"),
    ("ATT", "A,GTT,*,ATTT"),
    ("C", "CAG"),
    ("GA", "TA"),
    ("N", "A"),
    ("T", "<CN0>,<CN2>"),
    ("G", "G]chr2:77]"),
    ("A", "."),
    ("C", ",".join("C" + "A" * size for size in range(1, 13))),
    ("C", ",".join("C" + "G" * size for size in range(1, 71))),  # too many for BCF's bytes
]


def vcf_text(records, people=2, lengths=LENGTHS):
    """Each record is a line with blanks: CHROM, POS, ID, REF, ALT, FORMAT and the samples."""
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name},length={length}>" for name, length in lengths.items()),
        '##INFO=<ID=AC,Number=.,Type=Integer,Description="Wrong, with ID=GT,IDX=9 in it">',
        '##FORMAT=<ID=DS,Number=1,Type=Float,Description="Dosage">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(
            ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"]
            + [f"s{person}" for person in range(people)]
        ),
    ]
    for cells in map(str.split, records):
        lines.append("\t".join([*cells[:5], ".", ".", "AC=1", *cells[5:]]))
    return "\n".join(lines) + "\n"


def random_records(seed, people, sites, lengths=LENGTHS):
    """Of every kind that is allowed. Half of the people are haploid on X, or at times all."""
    rng, records = np.random.default_rng(seed), []
    for contig, length in lengths.items():
        for position in np.sort(rng.choice(length, sites, replace=False)) + 1:
            for ref, alt in {ALLELES[at]: 0 for at in rng.choice(len(ALLELES), 1 + position % 2)}:
                count = 0 if alt == "." else alt.count(",") + 1
                share = rng.choice([0, 0.002, 0.005, 0.1, 0.5, 0.997, 1])
                pairs = rng.integers(min(count, 1), count + 1, (people, 2))
                pairs *= rng.random((people, 2)) < share
                mark = rng.choice([*"|||/"])
                cells = [f"{a}{mark if a == b else '|'}{b}" for a, b in pairs.tolist()]
                if contig.endswith("X"):
                    step = 2 if position % 3 else 1
                    cells[::step] = map(str, pairs[::step, 0])
                more = rng.random() < 0.2
                cells = [f"{cell}:0.5" for cell in cells] if more else cells
                name = rng.choice([".", f"rs{position}", f"a_name_of_over_15_letters_{position}"])
                keys = "GT:DS" if more else "GT"
                records.append(" ".join([contig, str(position), name, ref, alt, keys, *cells]))
    return records


def write_panel(path, text, index=None):
    """The suffix tells the form: .vcf, .vcf.gz, .gzip, .bcf or .raw. ``index`` is csi or tbi."""
    path = Path(path)
    if path.suffix in (".vcf", ".gzip"):
        path.write_bytes(text.encode() if path.suffix == ".vcf" else gzip.compress(text.encode()))
    elif path.suffix == ".gz":
        with pysam.BGZFile(str(path), "wb") as file:
            file.write(text.encode())
    else:
        plain = write_panel(path.with_name(".plain.vcf"), text)
        pysam.bcftools.view("--no-version", "-Ob", "-o", str(path), str(plain), catch_stdout=False)
        if path.suffix == ".raw":
            path.write_bytes(gzip.decompress(path.read_bytes()))
    if index:
        pysam.bcftools.index("-f", f"--{index}", str(path))
    return path


@contextlib.contextmanager
def loaded(*paths, regions=(), lengths=LENGTHS, threads=1):
    contigs = Contigs(lengths.items())
    with contextlib.ExitStack() as files:
        workers = files.enter_context(contextlib.closing(Workers(threads)))
        within, _ = select(contigs, regions, None, None)
        panel = HaplotypePanel(paths, contigs, within, files, workers)
        panel.load()
        yield panel


def rows_between(panel, start, end):
    """Each row as (contig, position, ID, REF, ALT, frequency, alleles)."""
    listed, found = panel.between(start, end), panel.haplotypes(start, end)
    assert (listed.table["locus"] == found.table["locus"]).all()
    assert (listed.table["frequencies"][:, 0] == found.table["frequency"]).all()
    assert found.bits.flags.c_contiguous and found.bits.flags.writeable
    assert found.bits.shape[1] % 8 == 0 and found.carriers.dtype == np.int32
    rows = []
    for known, site in zip(listed.table, found.table, strict=True):
        if site["row"] >= 0:
            alleles = np.unpackbits(found.bits[site["row"]], bitorder="little")
            assert not alleles[found.count :].any()
        else:
            carriers = found.carriers[site["first"] :][: site["count"]]
            assert (np.diff(carriers) > 0).all()
            alleles = np.isin(np.arange(found.count), carriers) ^ site["is_flipped"]
        ones = int(alleles.sum())
        assert (site["row"] < 0) == (min(ones, found.count - ones) <= found.count // 200)
        ends = known["at"] + np.append(0, known["ends"])
        text = listed.text[: ends[-1]]
        contig, name, genetic, ref, alt = (
            text[ends[at] : ends[at + 1]].tobytes().decode("latin-1") for at in range(5)
        )
        is_snp = {ref, alt} <= {*"ACGT"}
        assert (contig, genetic, known["is_snp"], known["is_indel"]) == ("", "", is_snp, False)
        assert not is_snp or ["ACGT"[base] for base in known["alleles"][:2]] == [ref, alt]
        place = panel.names[int(site["locus"] >> 40)], int(site["locus"] & POSITION_MASK) + 1
        assert known["earlier"] == sum(row[:2] == place for row in rows[-200:])
        alleles = (alleles[: found.count].astype(np.uint8) + ord("0")).tobytes().decode()
        rows.append((*place, name, ref, alt, site["frequency"], alleles))
    return rows


def rows_of(*paths, **more):
    with loaded(*paths, **more) as panel:
        bounds = [(locus_of(contig), locus_of(contig + 1)) for contig in panel.names]
        return [row for start, end in bounds for row in rows_between(panel, start, end)]


def rows_by_pysam(path):
    rows, seen = [], set()
    with pysam.VariantFile(str(path)) as file:
        for record in file:
            genotypes = [sample["GT"] for sample in record.samples.values()]
            copies = [allele for genotype in genotypes for allele in genotype]
            slots = [genotype[at] for genotype in genotypes for at in (0, -1)]
            for number, alt in enumerate(record.alts or (), 1):
                ref, name = record.ref.upper(), record.id or "."
                if alt.isalpha():
                    alt = alt.upper()
                    while min(len(ref), len(alt)) > 1 and ref[-1] == alt[-1]:
                        ref, alt = ref[:-1], alt[:-1]
                key = record.contig, record.pos, ref, alt, name * alt.startswith("<")
                if alt != "*" and key not in seen:
                    seen.add(key)
                    frequency = np.float32(copies.count(number) / len(copies))
                    alleles = "".join("01"[allele == number] for allele in slots)
                    rows.append((record.contig, record.pos, name, ref, alt, frequency, alleles))
    return rows
