import numpy as np

from wfst_asr import _core


def test_the_core_judges_energies_as_sorting_the_history_does():
    rng, detector, recent = np.random.default_rng(0), _core.EnergyDetector(50, -25, 10, 42), []
    for size in rng.integers(0, 15, 200):
        piece = rng.choice([-40, 0, 5, 20, 70], size, p=[0.3, 0.3, 0.2, 0.19, 0.01])
        piece = (piece + rng.random(size)).astype(np.float32)
        recent = [*recent, *piece[piece > -25]][-50:]
        levels = sorted(recent) or [np.inf]
        threshold = max(np.mean(levels[: 1 + len(recent) // 5]) + 10, levels[-1] - 42)
        assert list(detector.feed(2 * piece[:, None], 0, 2)) == list(piece > threshold)
