import json

import pytest


@pytest.fixture
def wer(run, synthetic, write):
    def wer(model, *options, data=synthetic / "test"):
        grammar = synthetic / "words.gram"
        done = run("decode", "--model", model, "--grammar", grammar, "--no-reject", data, *options)
        scored = run(
            "score", synthetic / "test/text", write("hyp", done.stdout), "--format", "json"
        )
        return json.loads(scored.stdout)["wer"]

    return wer
