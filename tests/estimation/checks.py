"""Fitting records, and comparing the fit with the truth or with another."""

import numpy as np
import pytest
from scipy.stats import norm

import msproj
from tests.estimation.simulated import study


def fit_to(*records, **keys):
    return msproj.estimate(study(*records, **keys))


def numbers(fit, column="estimate"):
    return fit["coefficients"][column].to_numpy()


def assert_recovers(fit, truth):
    """Within the bounds that all the coefficients together would keep in 199 samples of 200."""
    misses = (numbers(fit) - np.ravel(truth)) / numbers(fit, "se")
    assert np.abs(misses).max() < norm.isf(0.0025 / len(misses)), misses.round(1)
    assert not [warning for warning in fit.warnings if "cannot support" in warning]


def assert_same_fit(fit, other, within=1e-3):
    """To this share of a standard error."""
    assert fit["coefficients"]["term"].to_list() == other["coefficients"]["term"].to_list()
    assert (numbers(fit) - numbers(other)) / numbers(other, "se") == pytest.approx(0, abs=within)
