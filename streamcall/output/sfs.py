"""The site frequency spectrum, as realSFS writes it: one line of expected numbers of sites."""

import math

from streamcall.diversity.spectrum.fit import fit_spectrum, fold
from streamcall.errors import warn
from streamcall.output.outcome import Outcome
from streamcall.output.writer import Writer
from streamcall.summaries.theta import QuietTheta
from streamcall.summaries.tracks.allele_counts import NO_SITES, AlleleCounts

_LEAST_DEPTH = 2  # of all samples together


class Sfs(Writer):
    summaries = (AlleleCounts, QuietTheta)

    def close(self, outcome: Outcome) -> None:
        counts, theta = outcome.summaries[AlleleCounts], outcome.summaries[QuietTheta]
        bins = counts.bins
        assert bins
        cause = "" if bins.sites else NO_SITES
        if len(theta.histograms) == 1:  # then the spectrum is heterozygosity, with its doubts
            cause = cause or theta.why_unknown(0) or ""
            if not cause and (doubt := theta.doubt(0)):
                warn(f"the spectrum is unsure: {doubt}")
        elif bins.sites and sum(one.bases for one in theta.histograms) < _LEAST_DEPTH * bins.sites:
            cause = "few sites have two reads; give more reads"
        elif any(one.looks_captured for one in theta.histograms) and not self.options.targets:
            warn("the reads lie in piles, as after capture; a spectrum of chosen SNPs is distorted")
        if cause:
            warn(f"the spectrum is unknown, as {cause}")
            numbers = [math.nan] * (2 * len(theta.histograms) + 1)
        else:
            # A fit that is folded forgets which allele is the reference's, and so mistakes errors.
            is_folded = self.options.ancestral is None
            spectrum = fit_spectrum(*bins.rows(), folded=is_folded and counts.is_as_angsd)
            numbers = (fold(spectrum) if is_folded else spectrum).tolist()
        line = " ".join(f"{number:.6f}" for number in numbers).replace("nan", "NaN")
        self.files[0].write(line.encode() + b"\n")
