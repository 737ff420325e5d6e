"""How bases and diploid genotypes are numbered, everywhere."""

import numpy as np

A, C, G, T, N = range(5)
LETTERS = np.frombuffer(b"ACGTN", np.uint8)

GENOTYPES = 10  # AA AC AG AT CC CG CT GG GT TT
FIRST_ALLELE = np.array([A, A, A, A, C, C, C, G, G, T])
SECOND_ALLELE = np.array([A, C, G, T, C, G, T, G, T, T])
GENOTYPE_OF = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])

# `base ^ TRANSITION` swaps A with G and C with T; `base ^ COMPLEMENT` gives the other strand.
TRANSITION = 2
COMPLEMENT = 3

# A site's CpG context has these bits. It says nothing of the site's own base: with BEFORE_G, any
# C there is in a CpG, be it the reference's or the sample's.
BEFORE_G, AFTER_C = C, G

# A site's class is its reference base, but that the C and the G of a CpG have their own.
CPG_C, CPG_G = N + C, N + G
BASE_OF_CLASS = np.array([A, C, G, T, N, C, G])
CLASSES = len(BASE_OF_CLASS)
