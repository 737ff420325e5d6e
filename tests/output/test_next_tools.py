"""Each output goes through the program that it is for, which must read the same genotypes."""

import gzip
import re
import subprocess
import warnings

import numpy as np
import pytest

from streamcall import StreamcallWarning
from tests.helpers.making import genotyped_case
from tests.helpers.running import call, cli, need_package, parse_vcf, simulate, system_tool, vcf_of

GENOTYPES = {100: "AG", 200: "GG", 300: "AA"}


def run(folder, tool, arguments):
    done = subprocess.run([system_tool(tool), *arguments.split()], cwd=folder, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()[-1500:]


def by_plink(folder, tool, settings=""):
    """(chromosome, position, bases) in the order of the .bim."""
    export = "--recode vcf" if tool == "plink1.9" else "--export vcf"
    run(folder, tool, f"--bfile out {export} --output-chr MT --memory 700 --out back {settings}")
    return [
        (one.contig, one.position, one.bases)
        for one in parse_vcf((folder / "back.vcf").read_text())
    ]


def by_convertf(folder, settings=""):
    """{ID: bases}"""
    (folder / "parameters").write_text(
        "genotypename: out.geno\nsnpname: out.snp\nindivname: out.ind\noutputformat: EIGENSTRAT\n"
        f"genotypeoutname: b.geno\nsnpoutname: b.snp\nindivoutname: b.ind\n{settings}\n"
    )
    run(folder, "convertf", "-p parameters")
    rows = [line.split() for line in (folder / "b.snp").read_text().splitlines()]
    counts = map(int, (folder / "b.geno").read_text().split())
    return {
        row[0]: "".join(sorted(row[4] * count + row[5] * (2 - count))) if count < 9 else ".."
        for row, count in zip(rows, counts, strict=True)
    }


def write(case, text=None, name="list.bim", **options):
    if text:
        (case.folder / name).write_text(text)
        options["alleles"] = case.folder / name
    out = case.folder / "out"
    return call(case, all_sites=False, plink=out, eigenstrat=out, **options)


@pytest.mark.parametrize("tool", ["plink1.9", "plink2"])
@pytest.mark.parametrize("codes", ["23 24 25", "25 23 24", "X XY Y"])
def test_plink_gets_each_chromosome_in_one_piece(tmp_path, tool, codes):
    names = {"23": "X", "24": "Y", "25": "XY"}
    rows = [
        (names.get(code, code), code, at)
        for code in codes.split()
        for at in ([100, 300] if code in ("25", "XY") else [200])
    ]
    text = "".join(f"{code} s{code}_{at} 0 {at} G A\n" for _, code, at in rows)
    write(genotyped_case(tmp_path, "X Y", GENOTYPES), text, sex="M")
    found = [(name, at, set(bases)) for name, at, bases in by_plink(tmp_path, tool)]
    assert found == [(name, at, set(GENOTYPES[at])) for name, _, at in rows]


@pytest.mark.filterwarnings("ignore:EIGENSOFT expects")
@pytest.mark.parametrize("tool", ["plink1.9", "plink2"])
@pytest.mark.parametrize("autosomes", [19, 22, 25])
def test_plink_reads_the_chromosomes_of_any_species(tmp_path, tool, autosomes):
    contigs = [*map(str, range(1, autosomes + 1)), "X", "MT"]
    write(genotyped_case(tmp_path, " ".join(contigs), {100: "GG"}, length=100))
    found = by_plink(tmp_path, tool, f"--chr-set {autosomes}")
    assert [(name, set(bases)) for name, _, bases in found] == [(one, {"G"}) for one in contigs]


def test_unknown_and_third_alleles_decode_to_the_called_bases(tmp_path):
    case = genotyped_case(tmp_path, "1", {100: "AT", 200: "GT", 210: "GG"})
    rows = ["100 G T,A", "200 G T,A", "210 T G,A", "300 0 A", "310 A ."]
    write(case, "".join(f"1 {row}\n" for row in rows), "list")
    expected = ["..", "GT", "GG", "AA", "AA"]
    assert [*by_convertf(tmp_path).values()] == expected
    assert [bases for *_, bases in by_plink(tmp_path, "plink1.9")] == expected


def test_eigensoft_reads_named_contigs(tmp_path):
    names = [f"NC_{number}.3" for number in range(23)] + [
        "a_name_that_leaves_no_room_for_a_position"
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        write(genotyped_case(tmp_path, " ".join(names), {100: "AG"}, length=100))
    said = " ".join(str(one.message) for one in caught)
    assert "NC_0.3 is 1" in said and "`numchrom: 24`" in said
    found = by_convertf(tmp_path, "numchrom: 24")
    assert found == {f"{name}_100": "AG" for name in [*names[:-1], "contig.24"]}


@pytest.mark.filterwarnings("ignore:EIGENSOFT expects")
def test_eigensoft_reads_scaffolds_laid_end_to_end(tmp_path):
    with pytest.warns(StreamcallWarning, match="GL07.1 is 61, GL08.1 is 61 from 401"):
        write(genotyped_case(tmp_path, "1 GL07.1 GL08.1", {100: "AG"}))
    expected = dict.fromkeys(["1_100", "GL07.1_100", "GL08.1_100"], "AG")
    assert by_convertf(tmp_path, "numchrom: 61") == expected
    assert by_convertf(tmp_path)["1_100"] == "AG"


def test_ids_that_are_made_up_are_unique(tmp_path):
    write(genotyped_case(tmp_path, "1", {}), "1 100 A G\n1 100 A C\n1 100 A T\n", "list")
    run(tmp_path, "plink2", "--bfile out --rm-dup error --write-snplist --memory 700 --out back")
    assert (tmp_path / "back.snplist").read_text().split() == ["1_100", "1_100.2", "1_100.3"]


@pytest.mark.slow
@pytest.mark.parametrize("field", ["GL", "PL"])
def test_htsjdk_keeps_every_likelihood(messy, tmp_path, field):
    """Of doubled haploids, and of sites whose reference base is N."""
    options = {"haploid": "last", "double_haploid": True, "format_fields": f"GT,{field}"}
    vcf = vcf_of(messy.sam, messy.fasta, profile="none", all_sites=True, **options)
    (tmp_path / "a.vcf").write_bytes(vcf)
    for arguments in ("I=a.vcf O=a.bcf", "I=a.bcf O=b.vcf"):
        run(tmp_path, "PicardCommandLine", f"VcfFormatConverter {arguments} REQUIRE_INDEX=false")
    for ours, theirs in zip(
        parse_vcf(vcf), parse_vcf((tmp_path / "b.vcf").read_text()), strict=True
    ):
        assert ours.GT == theirs.GT
        if (values := getattr(ours, field)) != [None]:
            scale = -10 if field == "GL" else 1
            np.testing.assert_allclose(theirs.PL, np.multiply(values, scale), atol=0.51)


@pytest.fixture(scope="module")
def population(tmp_path_factory):
    folder = tmp_path_factory.mktemp("population")
    people = simulate(folder, length=20_000, samples=12, depth=25, damage=0, theta=0.01)
    options = {"profile": "none", "method": "multiallelic", "beagle": folder / "out.beagle.gz"}
    (folder / "out.vcf").write_bytes(vcf := vcf_of(people.bam, people.fasta, **options))
    return folder, parse_vcf(vcf)


@pytest.mark.slow
def test_beagle_phases_the_same_genotypes(population):
    folder, records = population
    run(folder, "beagle", "gt=out.vcf out=phased nthreads=1")
    phased = parse_vcf(gzip.decompress((folder / "phased.vcf.gz").read_bytes()))
    for ours, theirs in zip(records, phased, strict=True):
        for column in range(12):
            assert ours.sample(column).bases in (theirs.sample(column).bases, "..")


@pytest.mark.slow
def test_pcangsd_finds_the_called_frequencies(population):
    folder, records = population
    run(folder, "pcangsd", "-b out.beagle.gz -o pca -e 1 --maf 0 --maf-save -t 1")
    called = [one.note("AF") for one in records if len(one.alleles) == 2]
    np.testing.assert_allclose(np.loadtxt(folder / "pca.freqs"), called, atol=0.045)


@pytest.mark.slow
def test_an_older_multiqc_shows_titles_and_small_numbers(simulated, tmp_path):
    system_tool("multiqc-1.16")
    cli(simulated.bam, "-f", simulated.fasta, "--multiqc", tmp_path / "s_mqc.json")
    (tmp_path / "multiqc_config.yaml").write_text("no_version_check: true\n")
    run(tmp_path, "multiqc-1.16", ".")
    page = (tmp_path / "multiqc_report.html").read_text()
    assert ">Heterozygosity<" in page and re.search(r">\d\.\d\de-0[34]<", page)


_FIND_BROKEN_WORDS = """<script>
const broken = [], page = document.documentElement;
for (const cell of document.querySelectorAll("th, td + td"))
  for (const word of cell.firstChild?.data?.matchAll(/[a-z0-9.]+/g) ?? []) {
    const range = new Range();
    range.setStart(cell.firstChild, word.index);
    range.setEnd(cell.firstChild, word.index + word[0].length);
    if (range.getClientRects().length > 1) broken.push(word[0]);
  }
document.body.textContent = `broken: ${broken}; too wide: ${page.scrollWidth > page.clientWidth}`;
</script>"""


@pytest.mark.slow
def test_a_browser_shows_a_long_name_without_breaking_a_word(simulated, tmp_path):
    need_package("matplotlib")
    browser, page = system_tool("chromium"), tmp_path / "report.html"
    cli(simulated.bam, "-f", simulated.fasta, "--sample", "JK2782_TGGCCGATC" * 8, "--report", page)
    page.write_text(page.read_text() + _FIND_BROKEN_WORDS)
    flags = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1200,900 --dump-dom"
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'browser'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "broken: ; too wide: false" in shown


@pytest.mark.slow
def test_the_report_leaves_nothing_in_the_temporary_folder(tmp_path):
    need_package("matplotlib")
    case = genotyped_case(tmp_path, "1", {})
    (scratch := tmp_path / "scratch").mkdir()
    nowhere = dict.fromkeys(("MPLCONFIGDIR", "XDG_CONFIG_HOME"), str(case.fasta))
    environment = {"TMPDIR": str(scratch), **nowhere}
    result = cli(case.sam, "-f", case.fasta, "--report", tmp_path / "r", environment=environment)
    assert result.returncode == 0 and [*scratch.iterdir()] == []
