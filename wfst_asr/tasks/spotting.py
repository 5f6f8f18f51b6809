"""Word spotting as at CSLU: ANY, a phrase, ANY again."""

from collections.abc import Iterator, Sequence
from typing import Any

from wfst_asr.errors import InputError, Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.compiler import compile_rules
from wfst_asr.grammar.markers import WILDCARD, Kind, read_marker
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.long_audio import normalised_stretches
from wfst_asr.search.confidence import confidence
from wfst_asr.search.decoder import Request
from wfst_asr.search.result import Hit

THRESHOLD = 0.75
_PHRASE_COST = 4.0


class Spotter:
    def __init__(self, engine: Engine, phrases: Sequence[str]) -> None:
        if not phrases or not all(
            isinstance(p, str) and p.split() and WILDCARD not in p for p in phrases
        ):
            raise InputError("give at least one phrase to spot, each of one or more words")
        place = Place("phrase")
        ways = [
            tree.Capture(tree.words(phrase, place), str(number))
            for number, phrase in enumerate(phrases)
        ]
        either = tree.Choice(
            (tree.Word(WILDCARD, place), *ways), (0.0, *[_PHRASE_COST] * len(ways))
        )
        rules = tree.RuleSet("spot", "phrase", {"spot": tree.Repeat(either, 0, None)}, ["spot"])
        self._engine, self.phrases, self._grammars = (
            engine,
            tuple(phrases),
            GrammarSet(engine.cascade),
        )
        with engine.lock:
            self._grammars.add(compile_rules(rules))

    def spot(self, audio: Any, sample_rate: int | None, threshold: float) -> list[Hit]:
        return [
            hit for hit, _ in self.candidates(audio, sample_rate) if hit.confidence >= threshold
        ]

    def candidates(
        self, audio: Any, sample_rate: int | None = None
    ) -> Iterator[tuple[Hit, list[float]]]:
        """Every phrase on the best path, with the features of its confidence."""
        hz, blocks = self._engine.blocks(audio, sample_rate)
        acoustics = self._engine.acoustics(hz)
        front_end = acoustics.cepstral("spotting")
        with self._engine.utterance(Request(), self._grammars) as utterance:
            for cepstra in normalised_stretches(front_end, blocks):
                utterance.feed(
                    acoustics.score_for(len(cepstra)), front_end.from_normalised(cepstra)
                )
            result, reader = utterance.finish(0)
        first = said = 0
        for symbol in reader.symbols if reader else []:
            match read_marker(symbol):
                case None:
                    said += 1
                case Kind.OPEN, _:
                    first = said
                case Kind.CLOSE, number if reader:
                    features = reader.phrase_features(first, said - 1)
                    times = result.words[first].start, result.words[said - 1].end
                    yield (
                        Hit(self.phrases[int(number)], *times, confidence("phrase", features)),
                        features,
                    )
