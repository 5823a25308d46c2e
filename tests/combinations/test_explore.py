"""Whatever else a scenario has, the variant that `explore` saves gives the numbers that its page showed."""

import random
from pathlib import Path

import polars as pl
import pytest
from combinations.from_history import from_history
from combinations.generator import Generator
from combinations.outcomes import SEEDS
from exploring import Explorer, assert_shows, write

import msproj


def with_files(thing, folder):
    if isinstance(thing, pl.DataFrame):
        thing.write_csv(path := folder / f"table-{id(thing)}.csv")
        return path.name
    if isinstance(thing, dict):
        return {key: with_files(own, folder) for key, own in thing.items()}
    return [with_files(own, folder) for own in thing] if isinstance(thing, list | tuple) else thing


def assert_saved_as_shown(keys, seed, folder):
    chosen, path = random.Random(seed), write(folder / "scenario.yaml", with_files(keys, folder))
    options = {"variant": "longer"} if "variants" in keys else {}
    options |= {"overrides": {"changes": [{"input": "mortality", "multiply": 0.95}]}} if seed % 3 == 0 else {}
    explorer, baseline = Explorer(path, **options), msproj.project(msproj.load(path, **options))
    everyone = dict.fromkeys(baseline.run["states"], "all")
    assert_shows(explorer.run(), baseline.indicators, **everyone)
    for labelled in (0, 0.7):
        explorer.choose(
            *(
                chosen.choice(own["labels"])["text"]
                for own in explorer.outline["dimensions"]
                if chosen.random() < labelled
            )
        )
        year = chosen.choice(explorer.outline["dates"][:-1])
        for slider in explorer.sliders(year).values():
            counted_twice = labelled and slider["title"] == "Net migration"
            if "disabled" not in slider and (chosen.random() < 0.6 or slider["unit"] == "years"):
                if counted_twice:
                    explorer.settings = {
                        key: one
                        for key, one in explorer.settings.items()
                        if explorer.session.controls[key].title != slider["title"]
                    }
                value = slider["rest"] * chosen.uniform(1.005, 1.02 if slider["unit"] == "years" else 1.1)
                value = 200 - value if explorer.session.controls[slider["id"]].age else value  # all may move already
                explorer.settings[slider["id"]] = {"control": slider["id"], "year": year, "value": value}
    explorer.choose()
    first, answer = explorer.run(quick=1), explorer.run()
    variant = msproj.project(Path(explorer.saved()))
    assert_shows(first, variant.indicators, **everyone)
    assert_shows(answer, variant.indicators, **everyone)
    assert len(answer["warnings"]) == len(variant.warnings)
    assert not variant.population.equals(baseline.population)
    last = variant.population.filter(year=explorer.outline["dates"][-1])
    by_state = last.group_by(*everyone, maintain_order=True).agg(pl.sum("population"))["population"]
    assert [row["what_if"] for row in answer["numbers"]["states"]["rows"]] == pytest.approx(list(by_state), rel=1e-12)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_a_saved_variant_gives_the_numbers_of_the_page(seed, tmp_path):
    assert_saved_as_shown(Generator(seed, tmp_path).keys, seed, tmp_path)


@pytest.mark.parametrize("seed", SEEDS[1::20])
def test_it_does_so_with_forecasts_and_residual_migration(seed, tmp_path):
    assert_saved_as_shown(from_history(seed), seed, tmp_path)
