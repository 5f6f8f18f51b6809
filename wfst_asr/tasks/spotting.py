"""Word spotting as at CSLU: ANY, a phrase, ANY again."""

from collections.abc import Iterator, Sequence
from typing import Any

from wfst_asr.errors import InputError, Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.compile.compiler import compile_rules
from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.grammar.markers import WILDCARD, Kind, read_marker
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import stretches
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.result import Hit


class Spotter:
    def __init__(self, pipeline: Pipeline, phrases: Sequence[str]) -> None:
        if not phrases or not all(map(_is_phrase, phrases)):
            raise InputError("give at least one phrase to spot, each of one or more words")
        place = Place("phrase")
        ways = [
            tree.Capture(tree.words(phrase, place), str(number))
            for number, phrase in enumerate(phrases)
        ]
        cost = pipeline.model.calibration.phrase_cost
        either = tree.Alternatives(
            (tree.Terminal(WILDCARD, place), *ways), (0.0, *[cost] * len(ways))
        )
        rules = tree.RuleSet("spot", "phrase", {"spot": tree.Repeat(either, 0, None)}, ["spot"])
        self.pipeline, self.phrases = pipeline, tuple(phrases)
        self.graph = pipeline.graph.for_task(compile_rules(rules, optimise=False))

    def spot(self, audio: Any, sample_rate: int | None, threshold: float) -> list[Hit]:
        return [
            hit for hit, _ in self.candidates(audio, sample_rate) if hit.confidence >= threshold
        ]

    def candidates(
        self, audio: Any, sample_rate: int | None = None, wakes: bool = False
    ) -> Iterator[tuple[Hit, list[float]]]:
        """Returns what `hits_on` yields for the best path of a recording."""
        pipeline = self.pipeline
        hz, pieces = stretches(pipeline, audio, sample_rate)
        with Utterance(pipeline, pipeline.voice.model(hz), None, self.graph) as utterance:
            for frames, last in pieces:
                utterance.feed(frames, last)
            _, path = utterance.finish()
        return self.hits_on(path, wakes) if path else iter(())

    def hits_on(self, path: DecodedPath, wakes: bool = False) -> Iterator[tuple[Hit, list[float]]]:
        """Yields each phrase that has ended on a path, with the features of its confidence.

        With `wakes`, the confidences are those of wake words.
        """
        first = said = 0
        for symbol in path.symbols:
            match read_marker(symbol):
                case None:
                    said += 1
                case Kind.OPEN, _:
                    first = said
                case Kind.CLOSE, number:
                    times = path.times(first, said - 1)
                    confidence = path.phrase_confidence(first, said - 1, wakes)
                    hit = Hit(self.phrases[int(number)], *times, confidence)
                    yield hit, path.phrase_features(first, said - 1)


def _is_phrase(text: object) -> bool:
    if not isinstance(text, str) or WILDCARD in text or any(map(is_wildcard, text.split())):
        return False
    return any(map(str.isalnum, text))
