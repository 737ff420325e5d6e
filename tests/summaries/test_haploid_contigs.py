import pytest

from tests.helpers.libraries import genome_theta, renamed, warnings_of
from tests.helpers.running import simulate


@pytest.mark.parametrize("name", ["MT", "chrM", "NC_012920.1"])
@pytest.mark.slow
def test_a_mitochondrion_is_pointed_out_and_left_out_of_theta(tmp_path, name):
    plain = simulate(tmp_path, length=32_000, contigs=2)
    both = renamed(plain, {"chr2": name})
    warning, of_mixture = warnings_of(both)
    assert warning.endswith(f"--haploid {name}")
    # The contig was simulated as a diploid, so it is an even mixture of two mitochondria.
    assert of_mixture.startswith("the mitochondrion looks contaminated")
    assert "to 50%)" in of_mixture
    assert warnings_of(both, haploid=name) == [of_mixture]
    assert genome_theta(both).sites <= 16_000 < genome_theta(plain).sites


def test_a_contig_without_heterozygotes_is_pointed_out(tmp_path):
    haploid = simulate(tmp_path, length=60_000, ploidy=1, divergence=0.001)
    (warning,) = warnings_of(haploid)
    assert warning.startswith("chr1 has variants but next to no heterozygotes")
    assert warnings_of(haploid, ploidy=1) == []


def test_a_diploid_far_from_its_reference_is_not(tmp_path):
    assert warnings_of(simulate(tmp_path, length=60_000, divergence=0.02)) == []
