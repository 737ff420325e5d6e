"""What happens when the world around a run fails."""

import os
import resource
import signal
import subprocess
import time

import pysam
import pytest

from tests.helpers.running import COMMAND, cli, error_of

pytestmark = pytest.mark.slow


def test_a_closed_pipe_ends_quietly(simulated):
    command = [COMMAND, simulated.bam, "-q", "-f", simulated.fasta, "--all-sites"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(120), process.stderr.read()) == (0, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_file(simulated, tmp_path, number):
    command = [COMMAND, "-q", "-f", simulated.fasta, "-o", tmp_path / "x.vcf.gz"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), **pipes
    ) as process:
        process.stdin.write(pysam.view(str(simulated.bam)).encode())
        process.stdin.flush()
        while not any(tmp_path.iterdir()) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
        assert (process.wait(120), process.stderr.read()) == (128 + number, b"")
    assert list(tmp_path.iterdir()) == []


def test_a_signal_stops_a_run_that_waits_for_its_first_byte(messy, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with (
        subprocess.Popen([COMMAND, pipe, "-f", messy.fasta]) as process,
        pipe.open("wb"),  # returns once the command has opened it too
    ):
        process.terminate()
        assert process.wait(60) == 143


@pytest.mark.parametrize(
    "outputs", [["-o", "x.vcf"], ["-o", "x.vcf.gz"], ["-o", "x.bcf"], ["--beagle", "x.gz"]]
)
def test_a_full_disk_leaves_the_old_file_whole(simulated, tmp_path, outputs):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    (old := tmp_path / outputs[1]).write_text("old")
    arguments = [simulated.bam, "-q", "-f", simulated.fasta, "--all-sites", "--stats", "s.json"]
    result = cli(*arguments, *outputs, cwd=tmp_path, preexec_fn=limit_files)
    assert f"{outputs[1]}: " in error_of(result) and "disk" in error_of(result)
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="only Linux has /dev/full")
@pytest.mark.parametrize("command", ["call", "theta", "learn", "mapq"])
def test_a_full_disk_behind_stdout(simulated, command):
    shell = ["sh", "-c", '"$@" > /dev/full', "sh", COMMAND, command, "-q", simulated.bam]
    result = subprocess.run([*shell, "-f", simulated.fasta], capture_output=True)
    assert "No space left" in error_of(result)


def test_only_the_main_output_may_be_closed_early(simulated, tmp_path):
    script = '"$0" -q "$1" -f "$2" --all-sites -o x.vcf --beagle >(head -c 1 > /dev/null)'
    script += " --stats s.json"
    command = ["bash", "-c", script, COMMAND, simulated.bam, simulated.fasta]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert "/dev/fd/" in error_of(result) and "its reader has stopped" in error_of(result)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("suffix", ["sam", "bam", "cram"])
def test_an_upstream_that_dies_in_a_record(messy, tmp_path, suffix):
    data = (messy.sam if suffix == "sam" else messy.converted(suffix)).read_bytes()
    cut = data.index(b"\n", len(data) // 2) + 20 if suffix == "sam" else len(data) * 3 // 4
    (old := tmp_path / "x.vcf").write_text("old")
    assert "truncated" in error_of(cli("-f", messy.fasta, "-o", old, stdin=data[:cut]))
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.parametrize("flag", ["-o", "--stats", "--theta-output"])
def test_an_output_that_is_an_input_under_another_name(messy, tmp_path, flag):
    (tmp_path / "link").symlink_to(messy.sam)
    result = cli(messy.sam, "-f", messy.fasta, flag, tmp_path / "link")
    assert "also an input" in error_of(result, status=2)
