"""Speed and memory beside samtools and bcftools, which must be on the PATH.

python -m tests.benchmarks.speed [PART ...]
"""

from tests.benchmarks.measuring import DATA, STREAMCALL, arguments, compare, report, simulated

DAMAGE = "--pmd 'Exponential[0.3,0.3,0.01]'"


def streamcall(name, options=""):
    return f"{STREAMCALL} {name}.bam -f {name}.fa {options}"


def bcftools(name):
    return f"bcftools mpileup -Ou -B -I -f {name}.fa {name}.bam | bcftools call -mv"


def main_job(repeats):
    name = simulated("10M_10x", "--length 10M")
    from_stdin = f"{STREAMCALL} -f {name}.fa"
    commands = {
        "streamcall": streamcall(name),
        "samtools view | streamcall": f"samtools view {name}.bam | {from_stdin}",
        "bcftools": bcftools(name),
        "samtools view -c": f"samtools view -c {name}.bam",
        "streamcall, damage given": streamcall(name, DAMAGE),
    }
    direct, piped, peer, floor, given = compare("10 Mb at 10x, 55 bp", commands, repeats).values()
    report("times as fast as bcftools, from BAM", peer.seconds / direct.seconds, at_least=12)
    report("times as fast as bcftools, piped", peer.seconds / piped.seconds, at_least=10)
    report("peak MB", max(direct.megabytes, piped.megabytes), at_most=256)
    report("MB that learning adds", direct.megabytes - given.megabytes, at_most=40)
    added = (direct.seconds - given.seconds) / floor.seconds
    report("time that learning adds, in units of samtools view -c", added, at_most=1)


def memory(repeats):
    short, long = simulated("10M_10x", "--length 10M"), simulated("100M_10x", "--length 100M")
    commands = {"10 Mb": streamcall(short), "100 Mb": streamcall(long)}
    commands["10 Mb, all sites"] = streamcall(short, "--all-sites")
    small, large, every = compare("Memory at 10x", commands, repeats).values()
    report("peak at ten times the length", large.megabytes / small.megabytes, at_most=1.1)
    report("peak MB with all sites", every.megabytes, at_most=256)


def sparse(repeats):
    if not DATA.is_dir():
        print(f"\nSparse reads: skipped, as there is no real data in {DATA}")
        return
    human, mammoth = DATA / "anc_human_halfudg_jk2067", DATA / "anc_mammoth_mt"
    commands = {
        "12,000 reads over 3 Gb": f"{STREAMCALL} {human}/JK2067.bam -f {human}/ref.fa.gz",
        "a 16 kb mitochondrion": f"{STREAMCALL} {mammoth}/JK2802.bam -f {mammoth}/ref.fa",
    }
    wide, small = compare("Sparse reads", commands, 3 * repeats).values()
    report("times as long over 3 Gb", wide.seconds / small.seconds, at_most=2)


if __name__ == "__main__":
    parts, repeats = arguments(__doc__, {"main": main_job, "memory": memory, "sparse": sparse})
    for part in parts:
        part(repeats)
