import json
import random
import re
import subprocess

import pytest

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
    assert len(run("score", ref, hyp, "--no-errors", "--confusions", 0).stdout.splitlines()) == 2
