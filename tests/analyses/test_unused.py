"""A key that has no effect is named, with the reason."""

import pytest

import msproj
from tests.model.planning import RATES, scenario

ONE_WAY = RATES | {"transitions": RATES["transitions"][:1]}


def test_a_command_names_the_keys_that_it_leaves_out():
    (note,) = (text for text in msproj.lifetable(scenario()).assumptions if "leaves out keys" in text)
    assert all(key in note for key in ("fertility", "immigration", "net_migration", "rates.emigration"))
    assert "mortality" not in note
    assert not any("leaves out" in text for text in msproj.project(scenario()).assumptions)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"changes": [{"input": "fertility", "age": "0-4", "multiply": 2}]},
            "change 1 multiplies fertility only where it is zero",
        ),
        (
            {"rates": ONE_WAY, "uncertainty": {"errors": [{"input": "transitions", "from": "south", "sd": 0.1}]}},
            "error 1 multiplies moves",
        ),
        ({"rates": ONE_WAY, "totals": {"back": {"from": "south", "weight": 1}}}, "the total back is zero throughout"),
        ({"rates": ONE_WAY, "constraints": [{"equal": [{"from": "south"}, {"from": "north"}]}]}, "brought to zero"),
        ({"mortality_improvement": 0.01, "targets": {"life_expectancy": 70}}, "sets the level after it"),
        ({"targets": {"immigration": {"value": 9, "timing": "end"}}}, "timing has no meaning in targets.immigration"),
        ({"targets": {"emigration": 90}, "changes": [{"input": "emigration", "multiply": 2}]}, "no effect on how many"),
    ],
)
def test_a_likely_slip_is_a_warning(keys, words):
    warnings = msproj.project(scenario(**keys), draws=2 if "uncertainty" in keys else None).warnings
    assert sum(words in text for text in warnings) == 1, warnings


def test_a_part_for_ages_that_the_model_lacks_is_noted():
    parts = [{"age": "0-19", "value": 0.5}, {"age": "60+", "value": 0.1}]
    notes = msproj.lifetable({"ages": [60, 70], "rates": {"mortality": parts}}).assumptions
    assert any("age 0-19 selects none of the model's cells" in text for text in notes)


def test_groups_are_used_by_a_simulated_sample_and_not_by_a_cohort():
    keys = scenario(groups={"side": {"both": ["north", "south"]}})
    for options in ({"sample": 0.01}, {"cohort": 20}):
        result = msproj.simulate(keys, **options)
        said_unused = any("groups (for --by)" in text for text in result.assumptions)
        assert said_unused == ("cohort" in options) == ("group_indicators" not in result.tables)
