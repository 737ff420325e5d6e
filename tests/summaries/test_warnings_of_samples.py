"""No sample is given another's reason or figures, and many samples do not flood the screen."""

import warnings

from streamcall.errors import WarningLog
from streamcall.summaries.summary import warn_of_samples


def shown_and_kept(findings, samples=None):
    log = WarningLog()
    with warnings.catch_warnings(record=True, action="always") as caught, log.recording():
        warn_of_samples(findings, samples or [name for name, _ in findings])
    return [str(one.message) for one in caught], log.messages


def test_only_samples_with_the_same_words_share_a_line():
    findings = [("a", "no reads"), ("b", "only 5 sites"), ("c", "no reads"), ("d", "only 7 sites")]
    shown, kept = shown_and_kept(findings)
    assert shown == kept == ["a, c: no reads", "b: only 5 sites", "d: only 7 sites"]


def test_a_sample_is_named_only_among_others():
    assert shown_and_kept([("a", "no reads")])[0] == ["no reads"]
    assert shown_and_kept([("a", "no reads")], ["a", "b"])[0] == ["a: no reads"]
    assert shown_and_kept([], ["a"])[0] == []


def test_hundreds_of_samples_take_a_line_for_each_reason():
    findings = [(f"bone{n}", f"only {n * 7:,} sites") for n in range(300)]
    findings += [(f"blank{n}", "no reads") for n in range(100)] + [("tooth", "piles")]
    shown, kept = shown_and_kept(findings)
    assert len(shown) == 3 and max(map(len, shown)) < 200
    assert shown[0].startswith("bone0: only 0 sites (") and "other figures, for bone1," in shown[0]
    assert shown[1].endswith("blank11 and 88 more: no reads") and shown[2] == "tooth: piles"
    by_line = (line.split(": ") for line in kept if " more" not in line)
    assert {(name, words) for names, words in by_line for name in names.split(", ")} == {*findings}


def test_words_that_differ_in_names_are_cut_short_too():
    findings = [(name, f"read group {name} is odd") for name in "abcdefghijklmnopqrstuvwxyz"]
    shown, kept = shown_and_kept(findings)
    assert len(shown) == 9 and shown[-1].startswith("i, j, k") and "odd" not in shown[-1]
    assert {f"{name}: {words}" for name, words in findings} < {*kept}
