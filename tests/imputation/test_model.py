"""The kernels of imputation, against plain versions."""

import numpy as np
import pytest

from streamcall.genome.haplotypes.rows import PANEL_SITE, Haplotypes, row_size
from streamcall.imputation import sample, sampler
from streamcall.imputation.copying import BLOCK, LOOK, STEP, make_chains, sweep
from streamcall.imputation.phase import PhaseLink, agreed_phase
from streamcall.imputation.states import make_pbwt, neighbours, states_of, whole_panel
from streamcall.imputation.window import MOST_STATES, panel_stretch
from tests.naive import copying


def related_alleles(rng, sites, haplotypes, founders=6):
    """Mosaics of a few founders, with mutations of their own; shape (sites, haplotypes)."""
    old = rng.random((sites, founders)) < rng.random((sites, 1)) * (rng.random((sites, 1)) < 0.7)
    stretches = np.cumsum(rng.random((sites, haplotypes)) < 0.02, axis=0)
    sources = rng.integers(founders, size=(stretches.max() + 1, haplotypes))
    copied = np.take_along_axis(old, np.take_along_axis(sources, stretches, axis=0), axis=1)
    return (copied ^ (rng.random(copied.shape) < 1 / haplotypes)).astype(np.int64)


def as_panel(alleles, most_carriers=2):
    sites, count = alleles.shape
    table = np.zeros(sites, PANEL_SITE)
    table["locus"], table["frequency"] = 100 * np.arange(sites), alleles.mean(axis=1)
    is_minor = alleles != (table["frequency"] > 0.5)[:, None]
    is_rare = is_minor.sum(axis=1) <= most_carriers
    table["is_flipped"] = is_rare & (table["frequency"] > 0.5)
    table["row"] = np.where(is_rare, -1, np.cumsum(~is_rare) - 1)
    table["count"] = is_minor.sum(axis=1) * is_rare
    table["first"] = np.cumsum(table["count"]) - table["count"]
    padded = np.pad(alleles[~is_rare], ((0, 0), (0, 8 * row_size(count) - count)))
    carriers = np.nonzero(is_minor[is_rare])[1].astype(np.int32)
    return Haplotypes(table, np.packbits(padded, axis=1, bitorder="little"), carriers, count)


def read_likelihoods(rng, genotypes, depth):
    reads, chances = rng.poisson(depth, len(genotypes)), np.array([0.01, 0.5, 0.99])
    alts = rng.binomial(reads, chances[genotypes])
    values = chances ** alts[:, None] * (1 - chances) ** (reads - alts)[:, None]
    return values / values.max(axis=1, keepdims=True)


@pytest.mark.parametrize("sites", [1, BLOCK, 3 * BLOCK + 1])
def test_a_sweep_is_two_haploid_passes(sites):
    rng = np.random.default_rng(sites)
    alleles = (rng.random((sites, 48)) < 0.4).astype(np.int64)
    path = np.zeros(sites, STEP)
    path["row"], path["jump"] = np.arange(sites), 10 ** rng.uniform(-6, -0.5, sites)
    path["factors"] = 10 ** rng.uniform(-4, 0, (sites, 2, 2))
    bits = np.packbits(alleles, axis=1, bitorder="little").view(np.uint16)
    jumps = sweep(make_chains(bits), path, LOOK)
    plain = [copying.haploid(alleles, path["jump"], path["factors"][:, copy]) for copy in range(2)]
    assert path["copied"].T == pytest.approx(np.array([one[0] for one in plain]), rel=2e-3)
    assert jumps == pytest.approx(np.mean([one[1] for one in plain]), rel=1e-3)


@pytest.fixture
def fixed_size(monkeypatch):
    """Ne is held, so that the model is known. Returns the jumps and flips of a panel."""
    monkeypatch.setattr(sampler, "_USUAL_SIZE", 3000)
    monkeypatch.setattr(sampler, "_SIZES", (3000, 3000))

    def model_of(alleles, centimorgans):
        jumps = 1 - np.exp(-0.04 * 3000 * np.diff(centimorgans, prepend=0) / alleles.shape[1])
        copies = np.column_stack([(1 - alleles).sum(axis=1), alleles.sum(axis=1)])
        return jumps, 0.25 / np.maximum(copies, 1)

    return model_of


@pytest.mark.parametrize("depth", [0.3, 1.5, 20])
def test_the_draws_come_to_the_exact_diploid_posterior(depth, fixed_size, monkeypatch):
    monkeypatch.setattr(sample, "_WHOLE_PANEL", sample._WHOLE_PANEL._replace(chains=60, draws=20))
    rng = np.random.default_rng(1)
    alleles, person = np.split(related_alleles(rng, 150, 26), [24], axis=1)
    centimorgans = np.cumsum(rng.exponential(0.004, 150))
    likelihoods = read_likelihoods(rng, person.sum(axis=1), depth)
    panel = panel_stretch(as_panel(alleles), centimorgans)
    found = sample.impute(panel, likelihoods, np.full(150, 2), 5).chances
    exact = copying.diploid(alleles, *fixed_size(alleles, centimorgans), likelihoods)
    assert np.abs(found - exact).max() < 0.04
    assert np.abs(found - exact).mean() < 0.003


def test_each_ploidy_is_imputed_from_its_own_sites(fixed_size):
    rng = np.random.default_rng(2)
    alleles, person = np.split(related_alleles(rng, 150, 33), [32], axis=1)
    centimorgans, ploidy = np.linspace(0, 0.5, 150), np.repeat([2, 1, 0], [30, 100, 20])
    likelihoods = read_likelihoods(rng, 2 * person[:, 0], 0.7)
    found = sample.impute(panel_stretch(as_panel(alleles), centimorgans), likelihoods, ploidy, 5)

    jumps, flips = fixed_size(alleles, centimorgans)
    ref, _, alt = np.where(ploidy[:, None] == 1, likelihoods, 1).T
    factors = np.column_stack([ref + (alt - ref) * flips[:, 0], alt + (ref - alt) * flips[:, 1]])
    copied, _ = copying.haploid(alleles, jumps, factors)
    prior = copied * (1 - flips[:, 1]) + (1 - copied) * flips[:, 0]
    exact = prior * alt / (prior * alt + (1 - prior) * ref)
    assert found.chances[30:130] == pytest.approx(
        np.column_stack([1 - exact, 0 * exact, exact])[30:130], abs=1e-3
    )
    assert found.chances[:30, 1].all() and np.isnan(found.chances[130:]).all()


def test_states_are_the_chosen_haplotypes_where_they_differ():
    rng = np.random.default_rng(3)
    alleles = related_alleles(rng, 300, 90)
    alleles[::7] ^= 1
    chosen = np.sort(rng.choice(90, 32, replace=False))
    states, own = states_of(as_panel(alleles), chosen), alleles[:, chosen]
    assert states.sites.tolist() == np.flatnonzero(np.ptp(own, axis=1)).tolist()
    bits = np.unpackbits(states.alleles.view(np.uint8), axis=1, bitorder="little")
    assert (bits == own[states.sites]).all() and (states.all_have_alt == own.all(axis=1)).all()


@pytest.mark.parametrize("haplotypes", [2, 10, 48, 600, MOST_STATES])
def test_a_small_panel_is_taken_whole_and_nearly_evenly(haplotypes):
    counts = np.bincount(whole_panel(haplotypes, MOST_STATES), minlength=haplotypes)
    assert counts.min() >= 1 and counts.sum() % 16 == 0 and counts.sum() <= MOST_STATES
    assert (counts > counts.min()).mean() < 0.05


def test_the_pbwt_sorts_by_reversed_prefixes_and_finds_the_longest_match():
    rng = np.random.default_rng(4)
    alleles = related_alleles(rng, 400, 101, founders=30)
    panel = as_panel(alleles[:, :100])
    pbwt = make_pbwt(panel, np.linspace(0, 1, 400))
    common, target = alleles[pbwt.sites, :100], alleles[pbwt.sites, 100]
    nearest = neighbours(pbwt, alleles[None, :, 100].astype(bool)).reshape(-1, len(pbwt.points))[:2]
    assert len(pbwt.points) > 5
    for point, order, found in zip(pbwt.points, pbwt.orders, nearest.T, strict=True):
        before = slice(8 * (point + 1))
        assert order.tolist() == np.lexsort(common[before]).tolist()
        lengths = np.cumprod((common[before] == target[before, None])[::-1], axis=0).sum(axis=0)
        assert lengths[found].max() == lengths.max()


def test_chosen_states_find_the_two_haplotypes_of_a_person_in_a_large_panel():
    rng = np.random.default_rng(5)
    alleles = related_alleles(rng, 2000, 1500, founders=200)
    person = alleles[:, [17, 1203]]
    panel = panel_stretch(as_panel(alleles, 7), np.linspace(0, 0.5, 2000))
    found = sample.impute(panel, read_likelihoods(rng, person.sum(axis=1), 1), np.full(2000, 2), 1)
    assert panel.pbwt and (found.chances.argmax(axis=1) != person.sum(axis=1)).sum() <= 3
    is_phased = (found.phase != 0) & (person.sum(axis=1) == 1)
    assert len({*((found.phase > 0) == person[:, 0])[is_phased]}) == 1


def test_the_phase_outlasts_a_switch_error_in_each_draw():
    rng = np.random.default_rng(6)
    true = rng.choice([-1, 1], 60)
    switches = np.where(np.arange(60)[:, None] < [10, 20, 30, 40, 50], 1, -1) * [1, -1, 1, 1, -1]
    phase = agreed_phase((true[:, None] * switches).astype(np.float32), np.arange(60))
    assert abs(np.sign(phase) @ true) == 60


def test_windows_are_joined_by_the_heterozygotes_at_their_edge():
    link, true = PhaseLink(), np.random.default_rng(7).choice([-1.0, 1.0], 100)
    link.joined(np.arange(70), true[:70], 0)
    # Most of the shared sites agree, but only through a switch error far from the edge.
    second = np.where(np.arange(100) < 50, true, -true)
    assert (link.joined(np.arange(10, 100), second[10:], 62)[40:] == true[50:]).all()
