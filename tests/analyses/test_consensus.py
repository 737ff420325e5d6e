import io

import numpy as np
import pysam
import pytest

import streamcall
from streamcall.config.options import Options
from streamcall.likelihood.sites import SAMPLE
from streamcall.summaries.tracks.best_bases import best_letters
from streamcall.support.dna import FIRST_ALLELE, SECOND_ALLELE
from tests.helpers.analyses import fasta_records, true_sequence, wrong_and_unknown
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import simulate, vcf_of
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
BASES = random_sequence(400)


def consensus_of(reads, fasta, folder, **options):
    vcf_of(reads, fasta, consensus=folder / "out.fa", **options)
    return fasta_records(folder / "out.fa")


def of_case(folder, reads, contigs=None, **options):
    case = write_case(folder, contigs or {"chr1": BASES}, reads)
    return consensus_of(case.sam, case.fasta, folder, profile="none", sample="a b", **options)


def test_letters_follow_the_posterior():
    rng, samples = np.random.default_rng(0), np.zeros((300, 3), SAMPLE)
    samples["log_likelihoods"] = -rng.exponential(25, (300, 3, 10))
    samples["counts"] = rng.poisson(1, (300, 3, 4))
    samples["ploidy"] = rng.integers(3, size=(300, 3))
    mixed, may_mix = np.array([0.5, 0.01, 0.001]), rng.random(300) < 0.7
    options = Options(outputs={"consensus": "out"}, consensus_depth=3, consensus_quality=15)
    found = best_letters(samples, np.log(mixed), may_mix, options)
    for (site, index), sample in np.ndenumerate(samples):
        prior = mixed[index] * (may_mix[site] and sample["ploidy"] == 2)
        chances = np.exp(sample["log_likelihoods"], dtype=float)
        chances[FIRST_ALLELE != SECOND_ALLELE] *= prior
        is_sure = 1 - chances.max() / chances.sum() <= 10**-1.5
        is_sure &= sample["counts"].sum() >= 3 and sample["ploidy"] > 0
        assert chr(found[site, index]) == ("AMRWCSYGKT"[chances.argmax()] if is_sure else "N")
    assert len(np.unique(found)) == 11


@pytest.mark.parametrize(("share", "given"), [(0, None), (0.1, None), (0.1, 0.1)])
def test_a_damaged_mitochondrion(tmp_path, share, given):
    own = simulate(
        tmp_path / "own", length=16_569, ploidy=1, divergence=0.002, depth=30 - 30 * share
    )
    lines = pysam.view(str(own.bam)).splitlines(keepends=True)
    if share:
        settings = {
            "reference": own.fasta,
            "ploidy": 1,
            "divergence": 0.002,
            "damage": 0,
            "seed": 2,
        }
        other = simulate(tmp_path / "other", depth=30 * share, **settings)
        lines += [f"other{line}" for line in pysam.view(str(other.bam)).splitlines(keepends=True)]
    text = "".join(sorted(lines, key=lambda line: int(line.split()[3])))
    (found,) = consensus_of(text, own.fasta, tmp_path, ploidy=1, contamination=given).values()
    wrong, unknown = wrong_and_unknown(found, true_sequence(own))
    assert wrong == 0 and unknown < 166


def test_gaps_masks_and_thin_or_doubtful_sites_are_n(tmp_path):
    (tmp_path / "mask").write_text("chr1\t12\t14\n")
    reads = [Read(11, BASES[10:30]), Read(11, BASES[10:40]), Read(101, "A"), Read(101, "C")]
    known = "N" * 10 + BASES[10:12] + "NN" + BASES[14:30]
    assert of_case(tmp_path, reads, mask=tmp_path / "mask") == {"a_b_chr1": known.ljust(400, "N")}
    found = of_case(
        tmp_path,
        reads,
        consensus_depth=1,
        consensus_quality=20,
        region=["chr1:31-45", "chr1:301-303"],
    )
    assert found == {"a_b_chr1:31-45": BASES[30:40] + "N" * 5, "a_b_chr1:301-303": "NNN"}


@pytest.mark.parametrize(("quality", "letter"), [(37, "C"), (39, "N")])
def test_the_posterior_has_a_flat_prior(tmp_path, quality, letter):
    """So one read of quality 38 gives phred 38, whatever the reference says."""
    reads = [Read(1, "C", quality=38)]
    options = {"consensus_depth": 1, "consensus_quality": quality}
    assert of_case(tmp_path, reads, {"chr1": "A"}, **options) == {"a_b_chr1": letter}


@pytest.mark.parametrize(("contig", "letters"), [("chr1", "RYC"), ("chrM", "ACC")])
def test_iupac_codes_are_for_diploids(tmp_path, contig, letters):
    reads = [Read(1, bases, contig=contig) for bases in ["ACC"] * 9 + ["GTC"] * 6]
    assert [*of_case(tmp_path, reads, {contig: "AAA"}, consensus_iupac=True).values()] == [letters]


def test_indels_are_applied_on_request(tmp_path):
    own = BASES[:100] + "GATTA" + BASES[100:200] + BASES[207:]
    reads = [Read(1, own, "100M5I100M7D193M", flag=16 * (copy % 2)) for copy in range(8)]
    options = {"ploidy": 1, "indels": True}
    assert [*of_case(tmp_path, reads, consensus_indels=True, **options).values()] == [own]
    assert [*of_case(tmp_path, reads, **options).values()] == [BASES[:200] + "N" * 7 + BASES[207:]]


@pytest.mark.parametrize("starts", [[401], [1, 401]])
def test_an_indel_of_a_circle_is_applied_once(tmp_path, starts):
    own = BASES[:100] + "GATTA" + BASES[100:200]
    reads = [
        Read(at, own, "100M5I100M", flag=16 * (copy % 2)) for at in starts for copy in range(8)
    ]
    given = {"ploidy": 1, "indels": True, "consensus_indels": True, "consensus_circle": "chr1=400"}
    contigs = {"chr1": BASES + BASES[:250]}
    assert [*of_case(tmp_path, reads, contigs, **given).values()] == [own + "N" * 200]
    assert [*of_case(tmp_path, reads, contigs, consensus_depth=99, **given).values()] == ["N" * 400]


def test_a_circle_is_folded_back(tmp_path):
    """Its first ten bases have one read at each of their two places."""
    reads = [Read(1, BASES[:10]), Read(391, BASES[390:] + BASES[:10]), Read(391, BASES[390:])]
    contigs = {"chr1": BASES + BASES[:50]}
    (found,) = of_case(tmp_path, reads, contigs, consensus_circle="chr1=400").values()
    assert found == BASES[:10] + "N" * 380 + BASES[390:]
    (tmp_path / "mask").write_text("chr1\t0\t4\n")
    given = {"consensus_circle": "chr1=400", "consensus_depth": 1, "mask": tmp_path / "mask"}
    assert of_case(tmp_path, reads, contigs, **given) == {"a_b_chr1": "NNNN" + found[4:]}
    with pytest.raises(streamcall.UsageError, match="both copies"):
        of_case(tmp_path, reads, contigs, region="chr1:1-400", **given)
    for entry, problem in (
        ("chr1=399", "start over"),
        ("chr1=450", "before it was"),
        ("400", "NAME="),
    ):
        with pytest.raises(streamcall.UsageError, match=problem):
            of_case(tmp_path, reads, contigs, consensus_circle=entry)


@pytest.mark.slow
@pytest.mark.bounds
def test_samples_pipes_buffers_and_shards_change_nothing(tmp_path):
    reads = simulate(
        tmp_path / "reads", length=40_000, contigs=2, samples=2, depth=14, indel_rate=0.002
    )
    given = {"profile": "double-stranded", "indels": True, "consensus_indels": True, "window": 5000}
    given |= {"consensus_iupac": True}
    outputs = {"reference": str(reads.fasta), "consensus": "out.fa"}
    found, expected = gathered_and_whole(reads.bam, given | outputs, 10_000, tmp_path)
    piped = io.BytesIO(reads.bam.read_bytes())
    records = consensus_of(piped, reads.fasta, tmp_path, buffer_size=60_000, threads=3, **given)
    assert found == expected and found["out.fa"] == (tmp_path / "out.fa").read_bytes()
    assert [*records] == [f"sample{one}_chr{contig}" for one in (1, 2) for contig in (1, 2)]
    assert {*map(len, records.values())} != {20_000}


@pytest.mark.parametrize("name", ["HG03478", "HG03706"])
def test_real_mitochondria(data, tmp_path, name):
    folder = data / "mod_mtdna_1000g"
    (tmp_path / "MT.fa").write_text((folder / "rCRS.fasta").read_text().replace(">rCRS", ">MT"))
    (reads,) = folder.glob(f"{name}*.bam")
    (found,) = consensus_of(reads, tmp_path / "MT.fa", tmp_path).values()
    expected = (folder / f"{name}.fasta").read_text()
    wrong, unknown = wrong_and_unknown(*(one[:3106] + one[3107:] for one in (found, expected)))
    assert wrong == 0 and unknown < 30
