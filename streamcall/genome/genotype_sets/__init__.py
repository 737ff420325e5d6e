"""The published people of --genotypes: an EIGENSTRAT or PLINK set."""
