"""The repeat model's verdicts on a window's stretches, by whole arrays."""

import numpy as np

from streamcall.config.options import BIN_SIZE
from streamcall.repeats import model


def verdicts(stretches, samples):
    depths, seen, chances = np.zeros(model._STEPS), 2.0, 2000.0
    locus, state = 0, model._SHARES

    def posteriors(cluster, deeper, stay):
        likelihoods = np.column_stack([np.ones(len(stay)), cluster, deeper, cluster * deeper])
        found = np.empty(likelihoods.shape)
        model.forward_backward(likelihoods, stay, state.copy(), found)
        return found

    def negative_binomial(count, mean):
        return (mean / (2 + mean)) ** count * (2 / (2 + mean)) ** 2

    for bins in stretches:
        variants = bins["variants"] / samples
        sites = bins["covered"] * (1 - 0.5 ** (bins["bases"] / bins["covered"])) / samples
        rate = (seen + variants.sum()) / (chances + sites.sum())
        stay = 0.9 ** (np.diff(bins["start"], prepend=locus) / BIN_SIZE)
        cluster = negative_binomial(variants, (2 * rate + 0.01) * sites)
        cluster /= negative_binomial(variants, rate * sites)
        is_usual = posteriors(cluster, np.ones(len(bins)), stay)[:, [0, 2]].sum(axis=1)
        seen, chances = seen + variants @ is_usual, chances + sites @ is_usual
        steps = (np.log2(bins["bases"]) * 8).astype(int)
        depths += np.bincount(steps, is_usual, len(depths))
        usual = np.convolve(depths, model._SMOOTHING, "same")
        ratio = (np.convolve(usual, model._DEEPER)[: len(usual)] + 1e-9) / (usual + 1 / len(usual))
        found = posteriors(cluster, np.exp(0.7 * np.log(ratio).clip(-4, 4))[steps], stay)
        locus, state = bins["start"][-1], found[-1]
        is_near = np.convolve(found[:, 3] > 0.5, [True] * 3, "same")
        top = depths.cumsum().searchsorted(0.9 * depths.sum())
        yield is_near & (found[:, 3] > 0.1), steps > top + 16
