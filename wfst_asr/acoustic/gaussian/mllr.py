"""Maximum likelihood linear regression of means, by classes of phones (Leggetter and Woodland)."""

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.gaussian.posteriors import weighted_scatters
from wfst_asr.acoustic.hmms import Hmms

CLASSES = 10
# Imagined for each column of a transform: first that of all speech, then that of each class.
_PRIOR_FRAMES = 100.0


def phone_classes(mixtures: Mixtures, hmms: Hmms) -> np.ndarray:
    """Pauses are class 0. The others merge by Ward's rule, on how their middles sound."""
    middles = hmms.tied[(hmms.offsets[hmms.plain] + hmms.offsets[hmms.plain + 1]) // 2]
    means, variances = mixtures.state_moments(middles)
    points = means / np.sqrt(variances.mean(axis=0))
    groups = [[hmms.phones.numbers[name]] for name in hmms.phones.spoken]
    while len(groups) >= CLASSES:
        centres = np.array([points[group].mean(axis=0) for group in groups])
        shares = np.array([1 / len(group) for group in groups])
        loss = ((centres - centres[:, None]) ** 2).sum(axis=2) / (shares + shares[:, None])
        np.fill_diagonal(loss, np.inf)
        a, b = sorted(divmod(int(loss.argmin()), len(groups)))
        groups[a] += groups.pop(b)
    classes = np.zeros(len(hmms.plain), int)
    for number, group in enumerate(groups, 1):
        classes[group] = number
    return classes


class Mllr:
    """Each stream has transforms of its own. A Gaussian is in the class that uses it most."""

    def __init__(self, mixtures: Mixtures, hmms: Hmms) -> None:
        self._mixtures = mixtures
        of_state = phone_classes(mixtures, hmms)[hmms.phones_of_states(len(mixtures.weights))]
        use = np.zeros((CLASSES, len(mixtures.means), *mixtures.weights.shape[1:]), np.float32)
        np.add.at(use, (of_state, mixtures.codebook), mixtures.weights)
        self._use, self._classes = use.sum(axis=0), use.argmax(axis=0)

    def means(self, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Returns the adapted means, given the sums and counts of `Statistics`."""
        mixtures = self._mixtures
        adapted = mixtures.means.copy()
        for stream in range(counts.shape[2]):
            features = np.flatnonzero(mixtures.stream == stream)
            use, classes = self._use[:, stream], self._classes[:, stream]
            for members in (classes > 0, *(classes == number for number in range(CLASSES))):
                codebook, gaussian = np.nonzero(members & (use > 0))
                at = codebook[:, None], gaussian[:, None], features
                heard, imagined = counts[codebook, gaussian, stream], use[codebook, gaussian]
                if heard.sum() > 0:
                    imagined = imagined * (_PRIOR_FRAMES * (len(features) + 1) / imagined.sum())
                    adapted[at] += _regressed(
                        mixtures.means[at],
                        sums[at] - heard[:, None] * adapted[at],
                        heard + imagined,
                        1 / mixtures.variances[at],
                    )
        return adapted


def _regressed(
    means: np.ndarray, residuals: np.ndarray, counts: np.ndarray, precisions: np.ndarray
) -> np.ndarray:
    """The affine function of the means that best explains the sums of the residuals."""
    inputs = (means - means.mean(axis=0)) * np.sqrt(precisions.mean(axis=0))
    inputs = np.pad(inputs, ((0, 0), (0, 1)), constant_values=1)
    scatters = weighted_scatters(inputs, counts[:, None] * precisions)
    scatters += (
        1e-3 * scatters[:, -1:, -1:] * np.eye(inputs.shape[1])
    )  # for a class of few Gaussians
    rows = np.linalg.solve(scatters, ((residuals * precisions).T @ inputs)[..., None])
    return inputs @ rows[..., 0].T
