"""EM, feature transforms, BIC and MMI: training Gaussian mixtures."""
