"""Each writer gets the sites that it needs, whatever the others need."""

import pytest

from streamcall import UsageError
from streamcall.config.commands import make_options
from streamcall.config.methods import METHODS
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS, Output, SiteSet
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.output import outputs
from streamcall.output.writer import Writer
from streamcall.pipeline.run import Run
from tests.helpers.running import need_package, parse_vcf, record_lines, simulate

SITE_SETS = [SiteSet.VARIANTS, SiteSet.COVERED, SiteSet.EVERY_POSITION]


class Positions(Writer):
    def format(self, piece, contigs):
        loci = (
            at + step
            for at, length in piece.snps.records[["locus", "length"]].tolist()
            for step in range(length)
        )
        lines = (
            f"{contigs.names[at >> POSITION_BITS]} {(at & POSITION_MASK) + 1}\n" for at in loci
        )
        return ["".join(lines).encode()]


@pytest.fixture
def run_with(tmp_path, monkeypatch):
    """The VCF, and the positions that a writer of each of these site sets is given."""
    for sites in SITE_SETS:
        monkeypatch.setitem(OUTPUTS, sites.name, Output(sites.name, ""))
    writers = {sites.name: type("Own", (Positions,), {"sites": sites}) for sites in SITE_SETS}
    monkeypatch.setattr(outputs, "_writer_of", writers.get)

    def run(reads, site_sets, **given):
        paths = {sites.name: str(tmp_path / sites.name) for sites in site_sets}
        options = Options(outputs=paths, **{"profile": "double-stranded", "window": 700} | given)
        with Run(reads, options, use_md=True) as run:
            vcf = b"".join(run.vcf(""))
        return vcf, [(tmp_path / name).read_text().splitlines() for name in paths]

    return run


def positions(vcf):
    return [f"{record.contig} {record.position}" for record in parse_vcf(vcf)]


@pytest.mark.parametrize(
    "given", [{}, {"all_sites": True}, {"gvcf": True, "method": "mle"}], ids=str
)
def test_each_writer_gets_its_own_sites(run_with, messy, given):
    def vcf(**more):
        return run_with(messy.sam, [], reference=messy.fasta, **more)[0]

    found, (variants, covered, every) = run_with(
        messy.sam, SITE_SETS, reference=messy.fasta, buffer_size=5000, **given
    )
    assert found == vcf(**given)
    method = given.get("method", "bayes")
    assert variants == positions(vcf(method=method)) != []
    assert covered == positions(vcf(all_sites=True))
    assert every == [
        f"{name} {at + 1}" for name, bases in messy.contigs.items() for at in range(len(bases))
    ]
    assert len(variants) < len(covered) < len(every)


@pytest.fixture(scope="module")
def ten_samples(tmp_path_factory):
    settings = {"length": 4000, "contigs": 2, "depth": 0.5, "theta": 0.02, "indel_rate": 0.005}
    return simulate(tmp_path_factory.mktemp("ten"), samples=10, **settings)


@pytest.mark.parametrize("method", METHODS)
def test_another_outputs_needs_change_no_record(run_with, ten_samples, method):
    given = {
        "reference": ten_samples.fasta,
        "method": method,
        "indels": "indels" in METHODS[method].takes,
    }
    given |= {"allele_reads": 1} if method == "k-allele" else {}
    alone, _ = run_with(ten_samples.bam, [], **given)
    assert record_lines(alone)
    for sites in SITE_SETS[1:]:
        assert run_with(ten_samples.bam, [sites], **given)[0] == alone


@pytest.mark.filterwarnings("ignore:.*not SNPs")
def test_listed_sites_are_every_writers_sites(run_with, ten_samples):
    vcf, found = run_with(
        ten_samples.bam, SITE_SETS, reference=ten_samples.fasta, alleles=ten_samples.truth
    )
    assert found == [positions(ten_samples.truth.read_text())] * 3 == [positions(vcf)] * 3


def test_every_position_needs_the_reference(run_with, ten_samples):
    with pytest.raises(UsageError, match="needs the reference"):
        run_with(ten_samples.bam, [SiteSet.EVERY_POSITION])


@pytest.mark.parametrize("name", OUTPUTS)
def test_any_path_like_object_names_an_output(name):
    if name == "report":
        need_package("matplotlib")

    class Named:
        def __fspath__(self):
            return "wanted_mqc.json"

    assert make_options("call", {name: Named(), "alleles": "list"}).outputs == {
        name: "wanted_mqc.json"
    }
