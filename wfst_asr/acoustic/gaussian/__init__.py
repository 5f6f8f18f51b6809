"""Gaussian mixtures as an emission model."""
