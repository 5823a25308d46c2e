"""Forces the method for a few states, and then that for many, on one scenario."""

from unittest.mock import patch

import polars as pl
from combinations.outcomes import differences

import msproj
from msproj.demography import lifetable, lineages, long_run


def _outcome(command, keys, options):
    try:
        return command(keys, **options)
    except msproj.MsprojError as error:
        return error.message


def _assert_same(first, second, tolerance):
    if isinstance(first, str) or isinstance(second, str):
        assert first == second
        return
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        ours, theirs = (
            one.filter(pl.col("indicator") != "iterations") if name == "summary" else one
            for one in (table, second[name])
        )
        assert ours.null_count().equals(theirs.null_count()), f"{name} has other empty cells"
        if name == "summary" and "se" in ours.columns:  # the error of years_sd is a difference of differences
            assert (problem := differences(ours, theirs, 1e-3)) is None, problem
            errors = pl.when(pl.col("indicator") != "years_sd").then(pl.col("se", "lower", "upper")).name.keep()
            ours, theirs = ours.with_columns(errors), theirs.with_columns(errors)
        assert (problem := differences(ours, theirs, tolerance)) is None, f"{name}: {problem}"
    assert sorted(first.warnings) == sorted(second.warnings)


def assert_same_life_tables(keys, **options):
    outcomes = []
    for most in (10**6, 0):
        with patch.object(lifetable, "MOST_FORMED", most):
            outcomes.append(_outcome(msproj.lifetable, keys, options))
    _assert_same(*outcomes, 1e-7)
    return outcomes[1]


def assert_same_stable_populations(keys, few_states=(lineages.FEW_STATES,), **options):
    """Where `few_states` has a zero, every lineage is searched for as a large one is."""
    with patch.object(long_run, "MOST_IN_ONE_MATRIX", 10**6):
        whole = _outcome(msproj.stable, keys, options)
    for few in few_states:
        with patch.object(long_run, "MOST_IN_ONE_MATRIX", 0), patch.object(lineages, "FEW_STATES", few):
            by_generations = _outcome(msproj.stable, keys, options)
        _assert_same(whole, by_generations, 1e-7)
    return by_generations
