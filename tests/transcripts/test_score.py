import json
import math
import random
import re
import subprocess

import numpy as np
import pytest

from wfst_asr import compare_systems, error_interval, error_rate
from wfst_asr.transcripts import word_alignment
from wfst_asr.transcripts.error_rate import aligned


@pytest.mark.needs("sctk")
def test_every_word_is_paired_as_sclite_pairs_it(write):
    rng = random.Random(0)
    texts = [
        {f"s-{n}": " ".join(rng.choices("abcd", k=rng.randrange(12))) for n in range(1500)}
        for _ in "rh"
    ]
    ref, hyp = (
        write(name, "".join(f"{v} ({k})\n" for k, v in t.items()))
        for name, t in zip("rh", texts, strict=True)
    )
    command = [
        "sctk",
        "sclite",
        "-r",
        ref,
        "trn",
        "-h",
        hyp,
        "trn",
        "-i",
        "rm",
        "-o",
        "pra",
        "stdout",
    ]
    found = re.findall(
        r"id: \((\S+)\).*\n.*\nREF: (.*)\nHYP: (.*)", subprocess.check_output(command, text=True)
    )
    ours = aligned(*texts)
    assert len(found) > 1400
    for name, *rows in found:
        columns = ([None if "*" in word else word for word in row.lower().split()] for row in rows)
        assert ours[name] == list(zip(*columns, strict=True))


def test_a_very_long_line_is_aligned_in_parts(monkeypatch):
    rng = random.Random(1)
    said = rng.choices([str(n) for n in range(200)], k=800)
    found = [word if rng.random() < 0.9 else "x" for word in said if rng.random() < 0.95]
    whole = word_alignment.align_words(said, found)
    monkeypatch.setattr(word_alignment, "_MOST_CELLS", 20_000)
    assert word_alignment.align_words(said, found) == whole


def test_score_shows_aligned_errors_and_confusions(run, write):
    ref = write("ref", "a call mom at home\nb call mom\nc call the doctor\n")
    hyp = write("hyp", "a call tom at\nb please call tom\nc call the doctor\n")
    shown = run("score", ref, hyp).stdout
    assert "     2  mom -> tom\n" in shown and "\nc\n" not in shown
    assert "a\nREF call mom at home\nHYP call tom at ****\n         S      D\n" in shown
    record = json.loads(run("score", ref, hyp, "--format", "json").stdout)
    assert record["confusions"][0] == {"ref": "mom", "hyp": "tom", "count": 2}
    assert record["alignments"]["b"][0] == [None, "please"]
    assert len(run("score", ref, hyp, "--no-errors", "--confusions", 0).stdout.splitlines()) == 3


def _systems(seed, count=120):
    rng = random.Random(seed)
    said = {f"s{n % 8}-{n}": rng.choices("abcdefghijklmnop", k=14) for n in range(count)}

    def heard(share):
        return {
            name: [word if rng.random() > share else "z" for word in words]
            for name, words in said.items()
        }

    return said, heard(0.1), heard(0.125)


def test_the_interval_is_that_of_a_binomial_and_wider_by_speaker():
    said, first, _ = _systems(0)
    rate, (low, high) = error_rate(said, first).wer, error_interval(said, first)
    assert high - low == pytest.approx(3.92 * (rate * (1 - rate) / 1680) ** 0.5, rel=0.2)
    first |= {name: [] for name in said if name.startswith("s0")}
    speakers = {name: name[:2] for name in said}
    assert np.ptp(error_interval(said, first, speakers)) > 3 * np.ptp(error_interval(said, first))


@pytest.mark.needs("sctk")
def test_the_paired_test_is_sctks(write, tmp_path):
    systems = _systems(1)
    for name, its in zip("rab", systems, strict=True):
        write(name, "".join(f"{' '.join(words)} ({key})\n" for key, words in its.items()))
    sclite = "sctk sclite -r r trn -h {0} trn -i rm -o sgml stdout"
    line = f"({sclite.format('a')}; {sclite.format('b')}) | sctk sc_stats -p -t mapsswe -v -n -"
    # sc_stats prints some bytes of memory that it has not set.
    report = subprocess.check_output(line, shell=True, encoding="latin-1", cwd=tmp_path)
    segments, z = re.search(r"# segs: (\d+).*Z Stat: (\S+)\)", report).groups()
    ours = compare_systems(*systems)
    assert ours.segments == int(segments)
    assert ours.p_value == pytest.approx(math.erfc(abs(float(z)) / 2**0.5), rel=0.02)


def test_alternations_characters_and_two_systems(run, write):
    ref = write("ref", "a i am { gonna / going to } go { uh / @ } now")
    one, other = write("one", "a i am going to go now"), write("other", "a i am gonna go uh no")
    found = json.loads(run("score", ref, one, other, "--format", "json").stdout)
    assert (found["errors"], found["second"]["errors"], found["second"]["words"]) == (0, 1, 6)
    assert "WER 0.00%" in run("score", write("r", "a { 1/2 / half }"), write("h", "a 1/2")).stdout
    assert "WER 0.00%" in run("score", write("r", "a i am {gonna/going to} go now"), one).stdout
    assert (
        "CER 20.00%"
        in run(
            "score", write("r", "a 你好世界啊"), write("h", "a 你好视界啊"), "--characters"
        ).stdout
    )
