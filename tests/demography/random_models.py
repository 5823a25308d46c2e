"""Seeded, illustrative models that mix the engine's features, and arrays to and from long tables."""

from itertools import count, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.linalg import expm

STATES = ["a", "b", "c"]
_FOLDER, _NUMBERS = TemporaryDirectory(), count()


def saved(table):
    path = Path(_FOLDER.name) / f"{next(_NUMBERS)}.csv"
    table.write_csv(path)
    return str(path)


def changed(part, value):
    """The same part, with its table's values replaced by an expression."""
    table = pl.read_csv(part["file"], infer_schema=False).cast({"value": float})
    return part | {"file": saved(table.with_columns(value=value))}


def csv(numbers, **axes):
    """The path of a long table of these numbers."""
    cells = list(product(*axes.values()))
    columns = {name.removesuffix("_"): [str(cell[i]) for cell in cells] for i, name in enumerate(axes)}
    table = pl.DataFrame(columns | {"value": np.ravel(numbers).astype(float)})
    return saved(table.filter(pl.col("from") != pl.col("to")) if "to" in axes else table)


def array(table, column, *names):
    """A column with one axis for each name, whose labels are sorted."""
    return table.sort(names)[column].to_numpy().reshape([table[name].n_unique() for name in names])


def people(result):
    return array(result["population"], "population", "year", "sex", "age", "state")


def exit_matrix(deaths, moves):
    """M, from deaths by state and moves by (from, to)."""
    return np.diag(deaths + moves.sum(axis=1)) - moves.T


def p_and_f(exits):
    """Van Loan's block matrix gives the integral of an exponential without inverting anything."""
    size = len(exits)
    block = expm(np.block([[-exits, np.eye(size)], [np.zeros((size, 2 * size))]]))
    return block[:size, :size], block[:size, size:]


def random_model(seed, alike=False, merged=False, closed=False):
    """`alike` gives every state the same vital rates; `merged` is that model with its states added up."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    aged, sexes = rng.random() < 0.85, pick(None, ["female"], ["female", "male"])
    step, groups = pick(1, 5), pick(2, 4, 7)
    ages = [step * group for group in range(groups)]
    method, kind = pick("exponential", "linear"), pick("rates", "rates", "rates", "probabilities", "mixed")
    labelling = pick("event", "event", "start", "end") if aged else "event"

    def quantity(low, high, age_at="event", grid=ages, sexed=True, count=False, moves=False):
        axes = {"sex": sexes} if sexes and sexed else {}
        axes |= {"age": ["birth", *grid] if age_at == "start" else grid} if aged else {}
        shape = [len(labels) for labels in axes.values()]
        options = {} if age_at == "event" else {"age_at": age_at}
        if moves:
            numbers = rng.uniform(low, high, (*shape, 3, 3)) * (rng.random((3, 3)) < 0.8)
            return {"file": csv(numbers, **axes, from_=STATES, to=STATES)} | options
        numbers = rng.uniform(low, high, (*shape, 3))
        if (alike or merged) and not count:
            numbers[...] = numbers[..., :1]
        if merged:
            return {"file": csv(numbers.sum(axis=-1) if count else numbers[..., 0], **axes)} | options
        return {"file": csv(numbers, **axes, state=STATES)} | options

    model = {"method": method, "rates": {}, "probabilities": {}}
    model["horizon"] = {"start": 2000, "end": 2000 + 3 * step} | ({} if aged else {"step": step})
    model |= {} if merged else {"states": STATES}
    model |= {"sexes": sexes, "births": {"sex_ratio": 1.05}} if sexes else {"births": {}}
    model |= {"ages": ages} if aged else {}
    by_age = aged and labelling == "event"
    finer = by_age and kind == "rates" and step == 5 and rng.random() < 0.5
    grid = [0, 1, *ages[1:], ages[-1] + 5] if finer else ages
    for name, low, high in (("mortality", 0.02, 0.3), ("transitions", 0, 0.12), ("emigration", 0, 0.1)):
        block = pick("rates", "probabilities") if kind == "mixed" else kind
        per = step if block == "rates" else 1
        age_at = pick(labelling, labelling, "event") if kind != "probabilities" else labelling
        own = grid if name == "mortality" else ages
        given = quantity(low / per, high / per, age_at, own, moves=name == "transitions")
        if not (merged and name == "transitions") and not (closed and name == "emigration"):
            model[block][name] = given
    if by_age and kind == "rates" and method == "linear":
        model["ax"] = pick("half", 0.3, "un" if finer else 0.4, "andreev-kingkade" if finer or step == 1 else "half")
    if by_age and rng.random() < 0.4:
        model["open_group"] = "pooled"

    def any_labelling():
        return pick("event", "event", "start", "end") if aged else "event"

    fertility = quantity(0.1 / step, 0.5 / step, any_labelling(), sexed=False)
    if aged and rng.random() < 0.6:
        young = pl.col("age").is_in(["birth", "0"])
        fertility = changed(fertility, pl.when(young).then(0).otherwise("value"))
    model["fertility"] = fertility
    newborns = pick("mother", "b", [{"from": "a", "to": "c", "value": 0.3}])
    model["births"] |= {} if merged else {"state": newborns}
    model["population"] = quantity(500, 1000, count=True)
    for name, low in (("immigration", 0), ("net_migration", -2)):
        given = quantity(low / step, 20 / step, any_labelling(), count=True)
        timing = pick("uniform", "start", "end", "halves")
        if low:  # nobody is there to leave before the step's births
            unborn = pl.col("age").is_in(["birth", "0"]) if aged else pl.lit(False)
            given = changed(given, pl.when(unborn).then(0).otherwise("value"))
        model |= {} if closed else {name: given | {"timing": timing}}
    return model
