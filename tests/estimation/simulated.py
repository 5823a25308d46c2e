"""Lives drawn from known rates, and the panels and episodes that a study would record. The benchmarks use them too."""

from dataclasses import dataclass

import numpy as np
import polars as pl

STATES = np.array(["healthy", "disabled", "dead"])
MOVES = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
PAIRS = [(origin, to) for origin, ends in MOVES.items() for to in ends]
TERMS = ["intercept", "age", "sex=male"]
# Log rates: a row for each of PAIRS, a column for each of TERMS.
TRUTH = np.array([[-7.5, 0.06, -0.2], [-11.0, 0.09, 0.5], [0.5, -0.03, 0.0], [-7.5, 0.07, 0.4]])
CONSTANT = np.array([[-2.3, 0, -0.2], [-3.2, 0, 0.5], [-1.5, 0, 0], [-1.8, 0, 0.4]])
LOW_EDUCATION = np.array([0.5, 0, 0, 0])
_NEXT = np.array([[1, 2], [0, 2]])


@dataclass(frozen=True)
class Lives:
    people: pl.DataFrame
    spells: pl.DataFrame  # id, start, stop (ages), from, to

    def state_at(self, ages):
        """Each person's state at the age given for them."""
        own = ages[self.spells["id"].to_numpy()]
        now = self.spells.filter((self.spells["start"].to_numpy() <= own) & (own < self.spells["stop"].to_numpy()))
        states = np.full(len(ages), "dead", dtype="U8")
        states[now["id"].to_numpy()] = now["from"].to_numpy()
        return states


def lives(count, random, truth=TRUTH, education=0 * LOW_EDUCATION):
    """Exact event times until death: each move's Gompertz hazard is inverted, and the earliest happens."""
    age, male = random.uniform(55, 90, count).round(2), random.random(count) < 0.5
    schooling = random.choice(["high", "low", "middle"], count)
    people = pl.DataFrame(
        {"id": np.arange(count), "entry": age, "sex": np.where(male, "male", "female"), "education": schooling}
    )
    levels = truth[:, 0] + np.outer(male, truth[:, 2]) + np.outer(schooling == "low", education)
    who, state, spells = np.arange(count), 1 * (random.random(count) < (age - 45) / 120), []
    while len(who):
        moves = 2 * state[:, None] + np.arange(2)
        slope = truth[moves, 1] + 1e-12
        growth = (
            slope * random.exponential(size=moves.shape) / np.exp(levels[who[:, None], moves] + slope * age[:, None])
        )
        waits = np.where(growth > -1, np.log1p(np.maximum(growth, -1 + 1e-15)) / slope, np.inf)
        stop, to = age + waits.min(axis=1), _NEXT[state, waits.argmin(axis=1)]
        spells.append(pl.DataFrame({"id": who, "start": age, "stop": stop, "from": STATES[state], "to": STATES[to]}))
        who, state, age = who[to < 2], to[to < 2], stop[to < 2]
    return Lives(people, pl.concat(spells))


def panel(count, seed, truth=TRUTH, *, deaths="exact", gaps=(1.5, 3), waves=4, missed=0, unknown=0, **effects):
    """A row for each visit. `missed` and `unknown` are the shares of later visits that record nothing, or only life."""
    random = np.random.default_rng(seed)
    cohort = lives(count, random, truth, **effects)
    entry = cohort.people["entry"].to_numpy()
    death = cohort.spells.filter(to="dead").sort("id")["stop"].to_numpy() - entry
    time, followed, visits = np.zeros(count), np.ones(count, dtype=bool), []
    for wave in range(waves):
        state, chance = cohort.state_at(entry + time), random.random(count)
        dead = state == "dead"
        if wave:
            # The last wave finds out who is alive, or else only the deaths among those lost would be counted.
            state[~dead & (chance < missed + unknown)] = "alive"
            state[~dead & (chance < missed) & (wave < waves - 1)] = "missing"
        seen = np.where(dead & (deaths == "exact"), death, time)
        visits.append(cohort.people.with_columns(time=seen, age=entry + seen, state=state).filter(followed))
        time, followed = time + random.uniform(*gaps, count), followed & ~dead
    return pl.concat(visits).sort("id", "time").select("id", "time", "age", "sex", "education", "state")


def episodes(count, seed, truth=TRUTH, **effects):
    """Spells by age, with late entry, censored after 4 to 12 years. `year` is the calendar time at each start."""
    random = np.random.default_rng(seed)
    cohort = lives(count, random, truth, **effects)
    people = cohort.people.with_columns(
        end=pl.col("entry") + random.uniform(4, 12, count), birth=-pl.col("entry") + random.uniform(2000, 2004, count)
    )
    return (
        cohort.spells.join(people, on="id")
        .filter(pl.col("start") < pl.col("end"))
        .with_columns(
            to=pl.when(pl.col("stop") > pl.col("end")).then(pl.lit("censored")).otherwise("to"),
            stop=pl.min_horizontal("stop", "end"),
            year=pl.col("birth") + pl.col("start"),
        )
        .drop("end", "entry", "birth")
        .sort("id", "start")
    )


def study(source, records, columns=None, top=None, **keys):
    """A scenario that fits these records."""
    block = {source: {"file": records, "columns": columns or {}}} | ({} if source == "survey" else {"moves": MOVES})
    return {"states": list(MOVES), "estimate": block | keys} | (top or {})


def true_expectancies(male, start=65, truth=TRUTH):
    """Years healthy and disabled for someone healthy at `start`, from the forward equations."""
    from scipy.integrate import solve_ivp

    def change(age, now):
        onset, death, recovery, disabled_death = np.exp(truth @ [1, age, male])
        healthy, disabled = now[:2]
        net = onset * healthy - recovery * disabled
        return [-net - death * healthy, net - disabled_death * disabled, healthy, disabled]

    return solve_ivp(change, (start, 130), [1, 0, 0, 0], rtol=1e-9, atol=1e-12).y[2:, -1]
