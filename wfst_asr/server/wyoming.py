"""Wyoming, as Home Assistant speaks it: speech to text, intents and wake words."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import lru_cache
from typing import Any

from wyoming import info
from wyoming.asr import Transcript, TranscriptChunk, TranscriptStart, TranscriptStop
from wyoming.error import Error
from wyoming.event import Event, Eventable, async_read_event, async_write_event
from wyoming.intent import Entity, Intent, NotRecognized
from wyoming.ping import Pong
from wyoming.wake import Detection, NotDetected

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.grammar.semantics.meaning import Parse
from wfst_asr.search.result import NO_CONTEXT
from wfst_asr.server import VERSION, metrics
from wfst_asr.server.clients import LINGER_SECONDS, Client, Clients, refusal_for, too_large
from wfst_asr.server.limits import Limits, Refusal
from wfst_asr.server.pcm import Pcm
from wfst_asr.server.pool import Listening, Pool
from wfst_asr.server.reloading import Grammars
from wfst_asr.server.sentences import parse_sentence
from wfst_asr.server.streams import StreamRequest
from wfst_asr.util.files import fold

_NAME = "wfst-asr"
_MAX_SENTENCE = 1000  # characters. Matching them holds up a process that others share.


def describe(grammars: Grammars, phrases: Sequence[str], model: str, language: str) -> info.Info:
    """Offers only what the server was started for."""

    def artifact(name: str, description: str) -> dict[str, Any]:
        own = {"attribution": info.Attribution(_NAME, ""), "installed": True, "version": VERSION}
        return {"name": name, "description": description, **own}

    found = info.Info()
    if grammars:
        models = [info.AsrModel(**artifact(model, model), languages=[language])]
        program = artifact(_NAME, "Speech to text")
        found.asr = [info.AsrProgram(**program, models=models, supports_transcript_streaming=True)]
    if names := [name for name, has_meanings in grammars.items() if has_meanings]:
        parsers = [info.IntentModel(**artifact(name, name), languages=[language]) for name in names]
        found.intent = [info.IntentProgram(**artifact(_NAME, "Intents"), models=parsers)]
    if phrases:
        words = [info.WakeModel(**artifact(p, p), languages=[language], phrase=p) for p in phrases]
        found.wake = [info.WakeProgram(**artifact(_NAME, "Wake words"), models=words)]
    return found


class WyomingFront:
    def __init__(self, pool: Pool, clients: Clients, offer: Callable[[], info.Info]) -> None:
        self._pool, self._clients, self._offer = pool, clients, offer

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            try:
                with self._clients.admitted("wyoming") as client:
                    await self._answer(client, reader, writer)
            except (Refusal, InputError) as error:
                refusal = refusal_for(error)
                async with asyncio.timeout(LINGER_SECONDS):
                    await async_write_event(
                        Error(_sendable(refusal.text), refusal.reason).event(), writer
                    )
                    writer.write_eof()
                    while await reader.read(1 << 16):  # closing on unread bytes would lose it
                        await asyncio.sleep(0)
            async with asyncio.timeout(LINGER_SECONDS):
                writer.close()
                await writer.wait_closed()
        except (OSError, EOFError, asyncio.CancelledError):
            pass
        except Exception:
            log.exception("a Wyoming connection failed")
        finally:
            writer.transport.abort()

    async def _answer(
        self, client: Client, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        async def send(replies: list[Eventable]) -> None:
            for reply in replies:
                try:
                    await client.sending(async_write_event(reply.event(), writer))
                except (UnicodeError, RecursionError):  # in something that it sent itself
                    raise InputError("the event cannot be echoed; send plain UTF-8") from None

        with closing(_Session(self._pool, client, self._offer)) as session:
            try:
                while event := await client.receiving(lambda: _read(reader, client.limits)):
                    await send(await session.answer(event))
            except Refusal as refusal:
                if refusal.reason == "stopping" and client.is_speaking:
                    await send(await session.finish())
                raise


class _Metered:
    """A reader for one event. The `wyoming` package would read whatever length that states."""

    def __init__(self, reader: asyncio.StreamReader, limits: Limits) -> None:
        self._reader, self._limits, self.size = reader, limits, 0

    async def readline(self) -> bytes:
        try:
            line = await self._reader.readline()
        except ValueError:
            raise too_large(self._limits) from None
        self.size = len(line)
        return line

    async def readexactly(self, count: int) -> bytes:
        if count > self._limits.max_message:
            raise too_large(self._limits)
        return await self._reader.readexactly(count)


async def _read(reader: asyncio.StreamReader, limits: Limits) -> Event | None:
    metered: Any = _Metered(reader, limits)
    with suppress(AttributeError, KeyError, TypeError, RecursionError):
        event = await async_read_event(metered)
        if event and not event.data:
            event.data = {}
        if not metered.size or (event and isinstance(event.data, dict)):
            return event
    raise InputError(
        "this is no Wyoming event; send a line of JSON with a type, as the protocol has it"
    )


class _Session:
    """One connection. `transcribe` or `detect` says what the audio that follows is for."""

    def __init__(self, pool: Pool, client: Client, offer: Callable[[], info.Info]) -> None:
        self._pool, self._client, self._offer = pool, client, offer
        self._phrases = pool.worker.settings.wake_phrases
        self._wanted = [] if (asr := offer().asr) else list(self._phrases)  # none, to transcribe
        self._language = asr[0].models[0].languages[0] if asr else None
        self._context: Any = None
        self._listening: Listening | None = None
        self._begin()

    def _begin(self) -> None:
        self.close()
        self._seconds, self._sentences, self._shown = 0.0, list[str](), ""
        self._timestamp: int | None = None
        self._has_started = self._has_detected = self._client.is_speaking = False

    def close(self) -> None:
        if self._listening:
            self._listening.close()
        self._listening = None

    async def answer(self, event: Event) -> list[Eventable]:
        """The protocol has a server pass over events that it does not know."""
        data = event.data
        match event.type:
            case "describe":
                return [self._offer()]
            case "ping":
                return [Pong(data.get("text"))]
            case "transcribe" | "detect":
                self._begin()
                self._wanted = self._wake_words(data.get("names")) if event.type == "detect" else []
                self._context, self._client.is_speaking = data.get("context"), not self._wanted
            case "audio-start":
                _pcm(data)
                self._begin()
                self._client.is_speaking = not self._wanted
            case "audio-chunk":
                self._timestamp = stamp if isinstance(stamp := data.get("timestamp"), int) else None
                return await self._hear(_pcm(data), event.payload or b"")
            case "audio-stop":
                return await self.finish()
            case "recognize" | "transcript":  # Home Assistant asks for an intent with the latter
                return [await self._recognize(data.get("text"), data.get("context"))]
        return []

    async def finish(self) -> list[Eventable]:
        replies = await self._end_stream()
        if not self._wanted:
            text = " ".join(self._sentences)
            replies += self._showing(text)
            replies += [Transcript(text, self._context, self._language), TranscriptStop()]
        elif not self._has_detected:
            replies.append(NotDetected(self._context))
        self._begin()
        return replies

    def _wake_words(self, names: Any) -> list[str]:
        if not self._phrases:
            raise InputError("this server has no wake word; start it with --phrase")
        if not names:
            return list(self._phrases)
        if not isinstance(names, list) or not (found := _named_phrases(names, self._phrases)):
            raise InputError(f"no such wake word; use one of: {', '.join(self._phrases)}")
        return found

    async def _hear(self, pcm: Pcm, data: bytes) -> list[Eventable]:
        replies = []
        if self._listening and self._listening.task.pcm != pcm:  # each chunk states its own
            replies = await self._end_stream()
        self._listening = self._listening or Listening(
            self._pool, StreamRequest(pcm, wakes=bool(self._wanted))
        )
        self._client.is_speaking = not self._wanted
        seconds = self._seconds + self._listening.seconds + pcm.seconds(len(data))
        if not self._wanted and seconds > (most := self._client.limits.max_utterance):
            raise Refusal(
                "too-long", f"the utterance is over {most:g} s long; send audio-stop sooner"
            )
        return replies + self._replies(await self._listening.feed(data))

    async def _end_stream(self) -> list[Eventable]:
        if not self._listening:
            return []
        replies = self._replies(await self._listening.feed(b"", last=True))
        self._seconds += self._listening.seconds
        self.close()
        return replies

    def _replies(self, found: list[Any]) -> list[Eventable]:
        assert self._listening
        replies: list[Eventable] = []
        if self._wanted:
            heard = round(1000 * (self._seconds + self._listening.seconds))
            timestamp = heard if self._timestamp is None else self._timestamp
            for hit in (hit for hit in found if hit.phrase in self._wanted):
                replies.append(Detection(hit.phrase, timestamp, context=self._context))
                metrics.detections.inc()
                self._has_detected = True
            return replies
        for event in found:
            text = " ".join(word for word in event.text.split() if not is_wildcard(word))
            # Home Assistant's own agent knows the area that a sentence may need.
            if (
                event.result
                and text
                and (not event.result.rejected or event.result.reason == NO_CONTEXT)
            ):
                self._sentences.append(text)
            so_far = self._sentences + [text] * bool(text and not event.result)
            replies += self._showing(" ".join(so_far))
        return replies

    def _showing(self, text: str) -> list[Eventable]:
        """Each chunk has all the words so far, and replaces the one before."""
        replies: list[Eventable] = []
        if not self._has_started:
            replies.append(TranscriptStart(self._context, self._language))
        if text != self._shown:
            replies.append(TranscriptChunk(text))
        self._has_started, self._shown = True, text
        return replies

    async def _recognize(self, text: Any, context: Any) -> Eventable:
        if not isinstance(text, str):
            raise InputError("the event has no text; give the sentence to recognise")
        sentence = _sendable(text) if len(text) <= _MAX_SENTENCE else ""
        known = _speakers_context(context, self._pool.worker.settings.areas)
        found = await self._pool.call(self._pool.least_busy(), parse_sentence, sentence, known)
        return NotRecognized(found, context) if isinstance(found, str) else _intent(found, context)


def _speakers_context(context: Any, areas: Mapping[str, str]) -> dict[str, str]:
    """Returns the area of the satellite that Home Assistant names, if the user has given it."""
    given = context if isinstance(context, dict) else {}
    names = [str(given[key])[:200] for key in ("satellite_id", "device_id") if given.get(key)]
    for name in (name for name in names if name in areas):
        return {"area": areas[name]}
    if names:
        _note_unknown_satellite(names[0])
    return {}


@lru_cache(100)
def _note_unknown_satellite(name: str) -> None:
    log.info('The satellite %r has no area. For "in here", give --satellite ID=AREA', name)


def _named_phrases(names: list[Any], phrases: Sequence[str]) -> list[str]:
    """Clients write wake words as in "hey_jarvis"."""
    wanted = {fold(str(name)).replace("_", " ") for name in names}
    return [phrase for phrase in phrases if fold(phrase).replace("_", " ") in wanted]


def _intent(parse: Parse, context: Any) -> Intent:
    """A grammar without intents has its rules stand for them."""
    name = parse.intent or parse.rule or parse.grammar or ""
    values = parse.meaning if isinstance(parse.meaning, dict) else {"value": parse.meaning}
    entities = [
        Entity(key, value) for key, value in values.items() if (key, value) != ("intent", name)
    ]
    return Intent(name, entities, parse.response, context)


def _pcm(data: dict[str, Any]) -> Pcm:
    return Pcm.checked(data.get("rate"), data.get("width"), data.get("channels"))


def _sendable(text: str) -> str:
    return text.encode(errors="replace").decode()
