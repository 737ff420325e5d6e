"""Each option of one pass gives the same result through the workflow."""

import random
import zlib

import pysam
import pytest

import streamcall
from streamcall.config.commands import option_fields
from streamcall.support.sample_names import file_names
from tests.helpers.libraries import mismatches
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.panels import vcf_text
from tests.helpers.running import TRUE_DAMAGE, need_package, simulate
from tests.helpers.shards import gathered_and_whole, one_pass

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")

SAMPLES = ["sample1", "sample2"]
CHANGE_NO_RESULT = {"threads", "buffer_size"}
# Each case has a reference and small windows too. A value with @ is a file of `folder`.
CASES = {
    "read filters": {
        "min_mapq": 40,
        "min_baseq": 20,
        "min_length": 45,
        "exclude_flags": 0x504,
        "keep_duplicates": True,
        "proper_pairs": True,
        "default_baseq": 25,
        "keep_overlaps": True,
        "keep_misaligned": True,
        "no_site_filters": True,
        "trim5": 2,
        "trim3": 1,
        "all_sites": True,
        "theta_output": "theta",
        "equal_base_freq": True,
        "equal_rates": True,
        "default_theta": 0.05,
        "threads": 3,
        "buffer_size": 50_000,
    },
    "places and sexes": {
        "region": ["chr1:501-8000", "chr2", "chr3"],
        "targets": "@targets.bed",
        "mask": "@mask.bed",
        "ploidy_file": "@ploidy",
        "sex": "sample1=M,sample2=F",
        "chromosomes": "X=chr3",
        "double_haploid": True,
        "prior": "theta",
        "theta": 0.02,
        "qc_output": "qc",
        "library_qc": "libraries",
        "multiqc_tables": "tables",
        "roh": "roh",
        "saf": "saf",
        "sfs": "sfs",
        "ancestral": "@ancestor.fa",
    },
    "listed sites": {
        "alleles": "@sites.vcf",
        "method": "random-base",
        "seed": 5,
        "bias_correction": False,
        "no_transitions": True,
        "sex": "@sexes.tsv",
        "eigenstrat": "eigenstrat",
        "plink": "plink",
        "population": "Yamnaya",
        "kinship": "kinship",
        "kinship_baseline": 0.3,
    },
    "published people": {"genotypes": "@published", "kinship": "kinship", "profile": "none"},
    "contamination": {
        "alleles": "@sites.vcf",
        "contamination": "@shares.tsv",
        "frequencies": "@sites.vcf",
        "beagle": "beagle",
        "haploid": "chr2",
        "info_fields": "AN",
        "format_fields": "GT,GP,AB",
    },
    "consensus": {
        "indels": True,
        "consensus": "consensus",
        "consensus_depth": 6,
        "consensus_quality": 10,
        "consensus_iupac": True,
        "consensus_indels": True,
        "consensus_circle": "chr3=2900",
        "max_depth": 8,
        "bias_correction": True,
    },
    "thresholds": {
        "min_gp": 0.999,
        "min_depth": 5,
        "indels": True,
        "all_sites": True,
        "plink": "plink",
    },
    "imputation": {
        "haplotypes": "@panel.vcf",
        "genetic_map": "@map",
        "contamination": 0.1,
        "indels": True,
        "haploid": "chr2",
        "plink": "plink",
    },
    "sheet": {"samples": "@sheet.csv", "ploidy_file": "@ploidy", "plink": "plink"},
    "least quality": {"method": "mle", "min_gq": 20, "eigenstrat": "eigenstrat"},
    "tetraploids": {"method": "gatk", "ploidy": 4, "region": ["chr1:6001-8000", "chr2:1-1000"]},
    "prior of a list": {"method": "gatk", "prior": "frequencies", "alleles": "@sites.vcf"},
    "damage scores": {"min_pmds": -0.3, "max_pmds": 3.0, "require_flags": 0x10},
    "reports": {"stats": "stats", "multiqc": "a_mqc.json", "profile": "none"},
    "page": {"report": "report"},
    "duplicates": {"remove_duplicates": True, "profile": "none"},
    "one pooled sample": {"sample": "pool", "gvcf": True, "psmcfa": "psmcfa"},
    "multiallelic": {"method": "multiallelic", "ratio_threshold": 3.0, "profile": "half-udg"},
    "seqem": {"method": "seqem", "hardy_weinberg": True, "profile": "none"},
    "maq": {"method": "maq", "het_prior": 0.2, "pmd": TRUE_DAMAGE, "recal": "intercept[0.5]"},
    "k-allele": {"method": "k-allele", "allele_reads": 2, "profile": "none"},
    "fewer alleles": {
        "method": "mle",
        "all_sites": True,
        "no_alt_if_hom_ref": True,
        "no_triallelic": True,
        "profile": "none",
    },
}
SHARED = {"reference": "@ref.fa", "window": 7000}
LENGTHS = {"chr1": 9000, "chr2": 3000, "chr3": 3000}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two samples in files of their own, with reads for every filter; and the options' files."""
    folder = tmp_path_factory.mktemp("every_option")
    contigs = {name: random_sequence(length, name) for name, length in LENGTHS.items()}
    contigs["chr3"] = contigs["chr3"][:-100] + contigs["chr3"][:100]  # a lengthened circle
    (folder / "ref.fa").write_text(fasta_text(contigs))
    settings = {"reference": folder / "ref.fa", "depth": 8, "samples": 2, "divergence": 0.005}
    settings |= {"paired": True, "fragment_length": 70, "length_sd": 20, "indel_rate": 0.005}
    reads = simulate(folder, hidden_copies=0.2, copy_length=1000, copy_divergence=0.03, **settings)
    for sample in SAMPLES:
        _write_own_reads(reads.bam, sample, folder / f"{sample}.bam")
    rng = random.Random(0)
    rows = [line.split() for line in reads.truth.read_text().splitlines() if line[0] != "#"]
    snps = [row for row in rows if len(row[3] + row[4]) == 2]
    texts = {
        "sites.vcf": "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
        + "".join(
            "\t".join([*row[:5], ".", ".", f"AF={rng.uniform(0.02, 0.98):.2f}\n"]) for row in snps
        ),
        "published.snp": "".join(f"rs {row[0]} 0 {row[1]} {row[3]} {row[4]}\n" for row in snps),
        "published.geno": "".join("".join(rng.choices("0129", k=5)) + "\n" for _ in snps),
        "published.ind": "".join(f"{name} U Yamnaya\n" for name in "abcde"),
        "panel.vcf": vcf_text(
            [
                " ".join([*row[:5], "GT", *rng.choices(["0|0", "0|1", "1|0", "1|1"], k=8)])
                for row in rows[::2]
            ],
            8,
            LENGTHS,
        ),
        "map": "pos chr cM\n" + "".join(f"1 {one} 0\n3000 {one} 2\n" for one in LENGTHS),
        "targets.bed": "chr1\t0\t9000\nchr2\t500\t3000\nchr3\t0\t3000\n",
        "mask.bed": "chr1\t6800\t7300\n",
        "ploidy": "chr3 1 2000 M 1\nchr3 2501 3000 F 0\n",
        "sexes.tsv": "sample\tsex\nsample1\tF\nsample2\tM\n",
        "sheet.csv": "file;sample;sex;population;contamination\n"
        "sample1.bam;sample1;M;Early;5%\nsample2.bam;sample2;F;Late;0,2\n",
        "shares.tsv": "sample\tcontamination\nsample1\t0.05\nsample2\t0.2\n",
        "ancestor.fa": fasta_text(
            {name: bases.replace("AC", "GC") for name, bases in contigs.items()}
        ),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder


def _write_own_reads(bam, sample, path):
    with pysam.AlignmentFile(bam) as reads:
        header = reads.header.to_dict()
        header["RG"] = [group for group in header["RG"] if group["SM"] == sample]
        with pysam.AlignmentFile(path, "wb", header=header) as own:
            for read in reads:
                # One sample's mapper has a limit, for --bias-correction to allow for.
                is_mapped = sample == "sample1" or len(mismatches(read)) <= 2
                if is_mapped and read.get_tag("RG") == header["RG"][0]["ID"]:
                    kind = zlib.crc32(read.query_name.encode()) % 30
                    read.flag ^= {0: 0x400, 1: 0x200, 2: 0x2}.get(kind, 0)
                    read.mapping_quality = 30 if kind == 3 else 60
                    read.query_qualities = None if kind == 4 else read.query_qualities
                    own.write(read)


def options_of(case, folder):
    return {
        name: str(folder / value[1:]) if str(value).startswith("@") else value
        for name, value in (SHARED | CASES[case]).items()
    }


def learnt_alone(inputs, sample, given):
    """What `streamcall learn` finds, given this sample's files and its share of the options."""
    own = {field.name: given[field.name] for field in option_fields("learn") if field.name in given}
    if "=" in own.get("sex", ""):
        own["sex"] = dict(entry.split("=") for entry in own["sex"].split(","))[sample]
    files = [path for path in inputs if sample in (path.stem, given.get("sample"))]
    return streamcall.learn_profile(files, **own).to_json()


def test_every_option_has_a_case():
    covered = {*SHARED}.union(*CASES.values())
    assert covered == {field.name for field in option_fields("call")}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_workflow_gives_the_result_of_one_pass(folder, tmp_path, case):
    inputs, given = [folder / f"{sample}.bam" for sample in SAMPLES], options_of(case, folder)
    given.setdefault("threads", 1)
    if "report" in given:
        need_package("matplotlib")
    found, expected = gathered_and_whole(inputs, given, 3000, tmp_path)
    assert found == expected

    profiles = tmp_path / "work/profiles"
    if not given.keys() & {"profile", "pmd"}:
        for sample in [given["sample"]] if "sample" in given else SAMPLES:
            saved = (profiles / file_names([sample], ".json")[0]).read_text()
            assert saved == learnt_alone(inputs, sample, given) and "too few" not in saved

    # An option that did nothing to these reads would pass whatever the workflow made of it.
    idle = []
    for name in CASES[case].keys() - CHANGE_NO_RESULT:
        fewer = {key: value for key, value in given.items() if key != name}
        own = None if name in ("sample", "profile") else profiles  # then it must learn its own
        try:
            other = one_pass(inputs, fewer, tmp_path / f"without {name}", own)
        except streamcall.UsageError:
            continue  # another option needs it
        if _without_header(other) == _without_header(expected):
            idle.append(name)
    assert idle == []


def _without_header(files):
    return files | {"calls.vcf": files["calls.vcf"].partition(b"\n#CHROM")[2]}
