"""What each output adds to the job of many samples, in CPU time on one thread.

python -m tests.benchmarks.cohorts [PART ...]
"""

from pathlib import Path

from tests.benchmarks.measuring import STREAMCALL, arguments, compare, report, run, simulated
from tests.benchmarks.speed import LIBRARY, as_a_laptop, site_list

OUTPUTS = ("--sfs", "--saf", "--consensus", "--qc-output", "--theta-output")
PROFILES = ("none", "double-stranded", "auto")


def cohort(samples, length):
    settings = f"--length {length} --depth 1 --samples {samples} {LIBRARY}"
    return simulated(f"cohort_{samples}_{length}", settings)


def costs_of(title, name, inputs, repeats):
    plain = f"{STREAMCALL} {inputs} -f {name}.fa --threads 1"
    listed = f"{plain} --alleles {site_list(name, 100)}"
    commands = {"plain": plain} | {flag: f"{plain} {flag} out" for flag in OUTPUTS}
    commands["qc"] = plain.replace(STREAMCALL, f"{STREAMCALL} qc", 1)
    commands |= {"--alleles": listed, "--kinship": f"{listed} --kinship out"}
    for command in commands.values():
        run(f"{command} -r chr1:1-500")  # fills the kernel cache
    return compare(title, commands, repeats, warm=False)


def report_ratios(costs):
    for job in (*OUTPUTS, "qc", "--kinship"):
        without = costs["--alleles" if job == "--kinship" else "plain"]
        ratio = costs[job].processor_seconds / without.processor_seconds
        report(f"{job} over the plain job", ratio, at_most=3)


def outputs(repeats):
    name = cohort(200, "100k")
    for profile in PROFILES:
        title = f"200 samples of 100 kb at 1x, --profile {profile}"
        report_ratios(costs_of(title, name, f"{name}.bam --profile {profile}", repeats))


def growth(repeats):
    """Both have as many bases, so a time that is linear in the samples is the same for both."""
    few, many = (
        costs_of(title, name, f"{name}.bam --profile none", repeats)
        for title, name in {
            "200 samples of 100 kb at 1x": cohort(200, "100k"),
            "1,000 samples of 20 kb at 1x": cohort(1000, "20k"),
        }.items()
    )
    for job in ("plain", *OUTPUTS, "qc"):
        ratio = many[job].processor_seconds / few[job].processor_seconds
        report(f"{job}, time for each base among 1,000 over that among 200", ratio, at_most=2)


def files(repeats):
    name = simulated("cohort_30", f"--length 500k --depth 2 --samples 30 {LIBRARY}")
    if not Path(f"{name}.list").exists():
        for index in range(30):
            share, own = 20 ** (index / 29) / 20, f"{name}_{index}.bam"
            run(f"samtools view -r sample{index + 1}.rg1 --subsample {share} -o {own} {name}.bam")
        run(f"ls {name}_*.bam > {name}.list")
    title = "30 files of 500 kb at 0.1x to 2x, learning"
    report_ratios(costs_of(title, name, f"--input-list {name}.list", repeats))


if __name__ == "__main__":
    parts, repeats = arguments(__doc__, {"outputs": outputs, "growth": growth, "files": files})
    as_a_laptop()
    for part in parts:
        part(repeats)
