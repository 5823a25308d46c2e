"""A change to `moves_at_age` gives what the shares would, had they been typed so."""

import pytest
from polars.testing import assert_frame_equal
from support import total, value

import msproj

LABELS = ["school", "college", "work"]


def shares(college, work, **more):
    return [
        {"age": 20, "from": "school", "to": to, "value": share} | more
        for to, share in (("college", college), ("work", work))
    ]


def scenario(moves, *changes, **more):
    return {
        "states": LABELS,
        "ages": {"width": 10, "open": 50},
        "rates": {"mortality": [{"state": "college", "value": 0.01}, {"state": ["school", "work"], "value": 0.02}]},
        **({"moves_at_age": moves} if moves else {}),
        "population": [{"state": LABELS, "by_age": {0: 100}}],
        "horizon": {"start": 2020, "end": 2050},
        "changes": [{"input": "moves_at_age"} | change for change in changes],
    } | more


@pytest.mark.parametrize(
    ("given", "change", "expected"),
    [
        ((0.5, 0.5), {"to": "college", "multiply": 1.2}, (0.6, 0.4)),
        ((0.2, 0.4), {"to": "college", "age": 20, "multiply": 3}, (0.6, 0.2)),
        ((0.5, 0.5), {"from": "school", "multiply": 0.5}, (0.25, 0.25)),
        ((0.5, 0.5), {"to": "work", "multiply": 2}, (0, 1)),
    ],
)
def test_the_other_outcomes_give_way_in_proportion(given, change, expected):
    changed, typed = scenario(shares(*given), change), scenario(shares(*expected))
    assert_frame_equal(msproj.project(changed).population, msproj.project(typed).population)
    for options in ({"year": 2020}, {"born": 2020}):
        assert_frame_equal(msproj.lifetable(changed, **options).summary, msproj.lifetable(typed, **options).summary)


def test_another_dimension_keeps_its_moves_on_the_same_birthday():
    states = {"stage": LABELS, "home": ["parents", "own"]}
    leaving = {"age": 20, "from": "parents", "to": "own", "value": 0.3}
    more = {"states": states, "rates": {"mortality": 0.02}, "population": [{"select": states, "by_age": {0: 100}}]}
    changed = scenario([*shares(1, 0), leaving], {"to": "college", "multiply": 0.4}, **more)
    typed = scenario([*shares(0.4, 0), leaving], **more)
    assert_frame_equal(msproj.project(changed).population, msproj.project(typed).population)


def test_it_has_years_and_counts_as_transitions_in_a_comparison():
    plain = scenario(shares(0.5, 0.5))
    changed = scenario(shares(0.5, 0.5), {"to": "college", "multiply": 1.4, "from_year": 2035})
    result = msproj.project(changed)
    moves = result.moves
    entering = [total(moves, "moves", year=y, to="college") / total(moves, "moves", year=y) for y in (2020, 2030)]
    assert entering == pytest.approx([0.5, 0.6]) and not result.warnings
    parts = msproj.compare({"plain": plain, "changed": changed}).decomposition.filter(year=2050, state="all")
    assert value(parts, "contribution", factor="transitions") == pytest.approx(parts["contribution"].sum())
    assert parts["contribution"].sum() > 0


@pytest.mark.parametrize(
    ("moves", "change", "words"),
    [
        (shares(0.5, 0.5), {"to": "work", "multiply": 2.2}, "to 1.1 .*more than everyone"),
        (shares(0.5, 0.5), {"replace": 0.2}, "takes multiply"),
        (None, {"multiply": 0.5}, "needs moves_at_age"),
    ],
)
def test_what_cannot_be_done_is_refused(moves, change, words):
    with pytest.raises(msproj.InputError, match=words):
        msproj.project(scenario(moves, change))


def test_a_change_that_finds_no_share_says_so():
    assert "selects no share" in msproj.project(scenario(shares(0.5, 0.5), {"age": 30, "multiply": 0.5})).warnings[0]


BIRTHS = {"fertility": {"by_age": {20: 0.06, 40: 0}}, "births": {"state": "school"}}


@pytest.mark.parametrize(
    ("command", "options", "table"),
    [
        (msproj.stable, {}, "summary"),
        (msproj.rates, {}, "moves_at_age"),
        (msproj.simulate, {"cohort": 200, "seed": 1}, "summary"),
        (msproj.lifetable, {"sensitivity": True}, "sensitivity"),
    ],
)
def test_the_other_commands_take_the_changed_shares(command, options, table):
    changed = scenario(shares(0.5, 0.5), {"to": "college", "multiply": 1.5}, **BIRTHS)
    typed = scenario(shares(0.75, 0.25), **BIRTHS)
    assert_frame_equal(command(changed, **options)[table], command(typed, **options)[table])


def test_a_residual_does_not_make_up_for_it():
    counts = [{"year": year, "state": LABELS, "by_age": {0: 100}} for year in (2010, 2020)]
    more = {"net_migration": {"residual": counts}, "overdraft": "cap"}
    plain, changed = (
        msproj.rates(scenario(shares(0.5, 0.5), *changes, **more), year=2020)
        for changes in ((), ({"to": "college", "multiply": 1.2},))
    )
    assert_frame_equal(plain["net_migration"], changed["net_migration"])
    assert [note for note in changed.assumptions if "does not reach the earlier years" in note]
