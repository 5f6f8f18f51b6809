"""Vosk's messages, and what each is answered with."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.grammar.boost import Term, read_terms
from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.pipeline.events import Event
from wfst_asr.search.hypotheses import join_results
from wfst_asr.search.result import Hypothesis, Result, later
from wfst_asr.server.child import Child
from wfst_asr.server.clients import Client, refusal_for
from wfst_asr.server.limits import Refusal
from wfst_asr.server.own_grammar import CLIENT_SOURCE
from wfst_asr.server.pcm import Pcm
from wfst_asr.server.pool import Listening, Pool
from wfst_asr.server.streams import StreamRequest

Reply = dict[str, Any]
_MAX_ALTERNATIVES = 20
_MOST_BOOSTED = 1000  # their pronunciations may have to be guessed, in a process that others share
_PLACE = re.compile(rf"{CLIENT_SOURCE}(?::(\d+))?(?::\d+)?: (.*)")


class VoskSession:
    """One connection. A `Refusal` or an `InputError` from it ends that.

    Attributes:
        is_over: whether the client has sent `eof`.
    """

    def __init__(self, pool: Pool, client: Client, about: Callable[[], Reply]) -> None:
        self._pool, self._client, self._about = pool, client, about
        self._task, self._phrases = StreamRequest(pool.worker.settings.audio), list[str]()
        self._words, self._details, self._alternatives = True, False, 0
        self._own: Child | None = None  # the process that has this client's grammar
        self._listening: Listening | None = None
        self._offset = self._speech_start = 0.0
        self._partial = self._keys = ""
        self._finals: list[Result] = []
        self.is_over = False

    async def answer(self, message: bytes | str) -> Reply | None:
        """Returns the reply to a message. As in Vosk, `config` has none."""
        if isinstance(message, bytes):
            return await self._hear(message)
        try:
            request = json.loads(message)
        except (ValueError, RecursionError):
            request = None
        match request:
            case {"config": dict(config)}:
                await self._configure(config)
                return None
            case {"eof": _} | {"reset": _}:
                self.is_over = "eof" in request
                return await self.finish()
            case {"grammar": str() | None as text}:
                return await self._try_grammar(text)
            case {"describe": _}:
                return self._about()
        raise InputError(
            'a text message must be {"config": {...}}, {"eof": 1}, {"reset": 1}, '
            '{"grammar": "..."} or {"describe": 1}; send audio as binary'
        )

    async def finish(self) -> Reply:
        """Ends the utterance in progress, if there is one."""
        await self._end_stream()
        return self._final()

    def close(self) -> None:
        if self._listening:
            self._listening.close()
        self._listen_in(None)

    async def _hear(self, data: bytes) -> Reply:
        self._listening = self._listening or Listening(self._pool, self._task, self._own)
        self._note(await self._listening.feed(data))
        most = self._client.limits.max_utterance
        if self._client.is_speaking and self._listening.seconds - self._speech_start > most:
            text = f"the utterance was cut at the limit of {most:g} s; pause between sentences"
            return error_reply(refusal_for(Refusal("too-long", text))) | await self.finish()
        keys, self._keys = {"keys": self._keys} if self._keys else {}, ""
        return (self._final() if self._finals else {"partial": self._partial}) | keys

    def _note(self, events: Sequence[Event]) -> None:
        for event in events:
            if event.kind == "key":
                self._keys += event.text
                continue
            self._client.is_speaking = event.kind != "final"
            self._partial = _written(event.text) if event.kind == "partial" else ""
            if event.kind == "speech_started":
                self._speech_start = event.time
            if event.result:
                self._finals.append(later(event.result, self._offset))

    async def _end_stream(self) -> None:
        if self._listening:
            self._note(await self._listening.feed(b"", last=True))
            self._offset += self._listening.seconds
            self._listening.close()
            self._listening = None

    async def _configure(self, config: dict[str, Any]) -> None:
        """Other keys, such as `model`, are passed over."""
        task, phrases = self._task, config.get("phrase_list", self._phrases) or []
        if not isinstance(phrases, list) or not all(isinstance(one, str) for one in phrases):
            raise InputError('phrase_list must be a list of strings, as in ["yes", "no", "[unk]"]')
        rate = _whole_number(config, "sample_rate", task.pcm.rate)
        alternatives = _whole_number(config, "max_alternatives", self._alternatives)
        self._alternatives = min(max(alternatives, 0), _MAX_ALTERNATIVES)
        self._words = bool(config.get("words", self._words))
        self._details = bool(config.get("details", self._details))
        pcm = Pcm.checked(rate, encoding=config.get("raw_encoding", task.pcm.encoding))
        keys = bool(config.get("keys", task.keys))
        task = replace(task, pcm=pcm, nbest=self._alternatives or 1, keys=keys)
        if "boost" in config:
            task = replace(task, boosted=self._terms(config["boost"] or []))
        if task != self._task or phrases != self._phrases:
            await self._end_stream()
        if phrases != self._phrases:
            self._listen_in(None)
            if self._pool.is_light(phrases):
                task = replace(task, phrases=tuple(phrases))
            else:
                task = replace(task, phrases=())
                self._listen_in((await self._pool.confine(phrases))[0])
        self._task, self._phrases = task, phrases

    def _terms(self, given: object) -> tuple[Term, ...]:
        """A string would name a file, which is not a client's to read."""
        if not isinstance(given, list | dict):
            raise InputError(
                'boost must be a list of phrases, as in ["Grafana", "pull request /3/"]'
            )
        if len(given) > _MOST_BOOSTED or len(str(given)) > self._client.limits.max_grammar_size:
            raise Refusal("too-large", f"boost has too many terms; give at most {_MOST_BOOSTED:,}")
        return read_terms(given)

    async def _try_grammar(self, text: str | None) -> Reply:
        """None is the server's. One that is refused changes nothing, and the connection stays."""
        try:
            child, warnings = (None, []) if text is None else await self._pool.confine(text)
        except (InputError, Refusal) as error:
            return error_reply(refusal_for(error)) | {"problems": _by_line(str(error))}
        try:
            await self._end_stream()
        finally:
            self._listen_in(child)
        self._task, self._phrases = replace(self._task, phrases=()), []
        return {"grammar": "ok", "problems": _by_line("\n".join(warnings))}

    def _listen_in(self, child: Child | None) -> None:
        if self._own:
            self._pool.release(self._own)
        self._own = child

    def _final(self) -> Reply:
        """Of all utterances that have ended since the last reply."""
        finals, self._finals = self._finals, []
        finals = [result for result in finals if not result.rejected] or finals[-1:]
        result = (
            join_results(finals, finals[-1].duration) if finals[1:] else next(iter(finals), None)
        )
        reply: Reply = {"details": result.to_dict()} if result and self._details else {}
        if result is None or result.rejected:
            nothing = [{"text": "", "confidence": 0.0}]
            return ({"alternatives": nothing} if self._alternatives else {"text": ""}) | reply
        if not self._alternatives:
            return self._hypothesis(result) | reply
        others = [
            self._hypothesis(h) | {"confidence": h.confidence} for h in result.nbest or [result]
        ]
        return {"alternatives": others, "intent": result.intent, "meaning": result.meaning} | reply

    def _hypothesis(self, found: Hypothesis) -> Reply:
        words = [
            {"word": _written(w.word), "start": w.start, "end": w.end, "conf": w.confidence}
            for w in found.words
        ]
        return ({"result": words} if self._words and words else {}) | {
            "text": _written(found.text),
            "intent": found.intent,
            "meaning": found.meaning,
        }


def error_reply(refusal: Refusal) -> Reply:
    """Jitsi reads `text` in any reply that has no `partial`."""
    return {"error": refusal.text, "reason": refusal.reason, "text": ""}


def _whole_number(config: dict[str, Any], key: str, default: int) -> int:
    """Clients also write 16000.0 and "16000"."""
    with suppress(TypeError, ValueError, OverflowError):
        return round(float(config.get(key, default)))
    raise InputError(f"{key} must be a number, not {config[key]!r:.40}")


def _written(text: str) -> str:
    return " ".join("[unk]" if is_wildcard(word) else word for word in text.split())


def _by_line(message: str) -> list[Reply]:
    """The line is null where a problem has none."""
    problems = []
    for text in message.splitlines():
        place = _PLACE.fullmatch(text)
        if not re.fullmatch(r"\d+ problems:", text):
            line = int(place[1]) if place and place[1] else None
            problems.append({"line": line, "text": place[2] if place else text})
    return problems
