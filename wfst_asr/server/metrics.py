"""The figures at /metrics. None has a client's words or address."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, disable_created_metrics

disable_created_metrics()
REGISTRY = CollectorRegistry()


def _counter(name: str, about: str, *labels: str) -> Counter:
    return Counter(f"wfst_asr_{name}", about, labels, registry=REGISTRY)


open_connections = Gauge(
    "wfst_asr_open_connections", "Clients being served.", ["protocol"], registry=REGISTRY
)
connections = _counter("connections", "Clients let in.", "protocol")
refusals = _counter("refusals", "Clients and requests refused.", "reason")
utterances = _counter("utterances", "Final results.", "outcome")
detections = _counter("wake_detections", "Wake words reported.")
audio_seconds = _counter("audio_seconds", "Audio decoded.")
cpu_seconds = _counter("decoding_cpu_seconds", "CPU time that decoding took.")
reloads = _counter("reloads", "Times that changed grammar files were read.", "outcome")
restarts = _counter("worker_restarts", "Decoding processes that died and were replaced.")
delay = Histogram(
    "wfst_asr_decoding_delay_seconds",
    "From handing over a piece of audio to having its events, waiting included.",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 10),
    registry=REGISTRY,
)

for _protocol in ("vosk", "wyoming"):
    open_connections.labels(_protocol), connections.labels(_protocol)
for _outcome in ("accepted", "rejected"):
    utterances.labels(_outcome)
for _outcome in ("done", "failed"):
    reloads.labels(_outcome)
