"""The way out of Numba's private parts: when it is taken, and that it gives the same records."""

import ast

import pysam
import pytest

from streamcall.jit.toolchain import NEWEST_TESTED_NUMBA, is_tested
from tests.helpers.probe import COLD, PROGRAM, TUNED_ONLY, WARM, output
from tests.helpers.running import ROOT, cli, error_of

REPORT = "print(*sorted(name[24:] for name in sys.modules if name[24:] in ('stock', 'tuned')))"
PUBLIC = {"numba", "numba.extending", "numba.core.cgutils", "numba.types", "numba.config"}


def test_only_the_tuned_compiler_imports_what_numba_does_not_document():
    private = set()
    for path in (ROOT / "streamcall/jit").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names = [one.name for one in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module not in PUBLIC:
                names = [f"{node.module}.{one.name}" for one in node.names]
            else:
                continue
            private |= {path.name for one in names if one[:5] == "numba" and one not in PUBLIC}
    assert private == {"tuned.py"}


def test_which_versions_count_as_tested():
    major, minor = NEWEST_TESTED_NUMBA
    assert is_tested("0.62.0") and is_tested(f"{major}.{minor}.17")
    for version in (f"{major}.{minor + 1}.0rc1", f"{major}.100.0", f"{major + 1}.0", "0+unknown"):
        assert not is_tested(version)


@pytest.mark.slow
def test_it_can_be_asked_for_and_has_a_cache(package):
    # The loader would raise.
    program = f"import streamcall.jit.machine_code as code; del code.load\n{PROGRAM}{REPORT}"
    assert output(package, program, STREAMCALL_STOCK_NUMBA="1") == f"{COLD}stock\n"
    assert output(package, program, STREAMCALL_STOCK_NUMBA="1") == f"{WARM}stock\n"


# As Numba would do it: the method and its callers get another name.
RENAME = """
from numba.core.codegen import CPUCodeLibrary, JITCodeLibrary
old = {name!r}
for kind in (CPUCodeLibrary, JITCodeLibrary):
    for name, one in [*vars(kind).items()]:
        if code := getattr(one, "__code__", None):
            names = tuple("renamed" if one == old else one for one in code.co_names)
            one.__code__ = code.replace(co_names=names)
        if name == old:
            kind.renamed = one
            delattr(kind, old)
"""
FAULTS = {
    "Numba 0.99.0 is newer": "import numba; numba.__version__ = '0.99.0'",
    "no attribute 'create_mcjit_compiler'": (
        "import types, llvmlite.binding as llvm, streamcall.jit.machine_code as code\n"
        "code.llvm = types.SimpleNamespace(**vars(llvm)); del code.llvm.create_mcjit_compiler"
    ),
    "did not find a kernel's symbols": (
        "import streamcall.jit.machine_code as code; load = code.load\n"
        "code.load = lambda one: load(one._replace(environment='absent'))"
    ),
    "no attribute 'JITCodeLibrary'": "import numba; del numba.core.codegen.JITCodeLibrary",
    "no longer has the pass with_lifting": (
        "import numba.core.untyped_passes as passes; passes.WithLifting._name = 'renamed'"
    ),
    **{
        f"no longer calls {name}": RENAME.format(name=name)
        for name in ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
    },
}


@pytest.mark.slow
@TUNED_ONLY
@pytest.mark.parametrize("cause", FAULTS)
def test_it_is_taken_unasked_and_says_why_once(package, cause):
    lines = output(package, f"{FAULTS[cause]}\n{PROGRAM}").splitlines(keepends=True)
    (warning,) = [line for line in lines if line not in COLD]
    assert cause in warning and "STREAMCALL_STOCK_NUMBA=1" in warning
    assert lines[-1] == WARM


@pytest.mark.slow
@TUNED_ONLY
def test_a_fault_in_a_kernel_is_not_blamed_on_the_compiler(package):
    (package / "streamcall/constant.py").write_text("OFFSET = 'text'\n")
    printed = output(package)
    assert "TypingError" in printed and "stock Numba" not in printed


@pytest.mark.parametrize("stock", "01")
def test_a_disabled_jit_is_named(messy, tmp_path, stock):
    variables = {"NUMBA_DISABLE_JIT": "1", "STREAMCALL_STOCK_NUMBA": stock}
    variables["STREAMCALL_CACHE_DIR"] = str(tmp_path)
    result = cli(messy.sam, "-f", messy.fasta, environment=variables)
    assert "NUMBA_DISABLE_JIT is set" in error_of(result, 2)


TABLES = "--eigenstrat e --plink p --beagle b"
MAIN_JOBS = [
    "{bam} -f {fasta} --theta-output theta.tsv",
    "{sam} -f {fasta} --all-sites --profile half-udg -r chr1:1-20000",
    "{bam} -f {fasta} --gvcf -r chr2 --profile none",
    f"{{bam}} -f {{fasta}} --alleles {{truth}} --method random-base {TABLES}",
    "qc {bam} -f {fasta}",
    "theta {bam} -f {fasta}",
    "learn {bam} -f {fasta}",
]


@pytest.mark.slow
@TUNED_ONLY
@pytest.mark.first
@pytest.mark.timeout(1200)
def test_the_main_jobs_give_the_same_records(simulated, tmp_path):
    (sam := tmp_path / "reads.sam").write_text(pysam.view("-h", str(simulated.bam)))
    for number, job in enumerate(MAIN_JOBS):
        arguments = [word.format(sam=sam, **simulated._asdict()) for word in job.split()]
        written = []
        for stock in "01":
            (folder := tmp_path / f"{number}.{stock}").mkdir()
            # On one thread, since no core is spare for a second compiling process.
            words = [*arguments, "-q", "-o", "out", "--threads", 1]
            result = cli(*words, cwd=folder, environment={"STREAMCALL_STOCK_NUMBA": stock})
            assert result.returncode == 0, result.stderr
            written.append([result.stderr, {one.name: one.read_text() for one in folder.iterdir()}])
        assert written[0] == written[1], job
        assert len(written[0][1]["out"]) > 200
