"""Coverage of lag and group effects, bands, ratios, learned directions and sensitivity bounds."""

import harness
import numpy as np
import pandas as pd

import dynmpe
from dynmpe.simulators import MessyPanel

WORLD = MessyPanel(segments=True)
UNITS, LAGS = 2000, 2
DISCOUNTS = harness.DISCOUNT ** np.arange(WORLD.horizon)


def cost(action):
    return action + 0.2 * action**2


def true_breakdowns(units=1_000_000, size=0.05):
    """From each stage's effect on each later outcome, by nudging one stage at a time."""

    def run(stage, size):
        def nudge(history, action):
            return action + size * (history.stage == stage)

        return WORLD.simulate(units, np.random.default_rng(0), nudge).trajectories()

    lags, stages, spent = np.zeros(WORLD.horizon), [], 0.0
    groups = np.zeros(2)
    for stage in range(1, WORLD.horizon + 1):
        up, down = run(stage, size), run(stage, -size)
        change = DISCOUNTS[:, None] * (up.outcomes - down.outcomes) / (2 * size)
        lags[: WORLD.horizon - stage + 1] += change[stage - 1 :].mean(axis=1)
        stages.append(change.sum(axis=0).mean())
        segment = up.covariates[0, up.schema.covariates.index("segment")]
        groups += [change.sum(axis=0)[segment == level].mean() for level in (0, 1)]
        spent += DISCOUNTS @ (cost(up.actions) - cost(down.actions)).mean(axis=(1, 2)) / (2 * size)
    by_lag = [*lags[:LAGS], lags[LAGS:].sum()]
    return {"lag": by_lag, "stage": stages, "segment": list(groups), "ratio": lags.sum() / spent}


def breakdowns(seed, truths):
    panel = dynmpe.simulate(WORLD, UNITS, seed=seed)
    settings = {"discount": harness.DISCOUNT, "seed": seed, "n_jobs": 1}
    result = dynmpe.estimate(panel, lags=LAGS, **settings)
    tables = {
        "lag": result.by_lag,
        "stage": result.by_stage,
        "segment": lambda **options: result.by_group("segment", **options),
    }
    rows = []
    for name, table in tables.items():
        pairs = zip(table().iterrows(), truths[name], strict=True)
        rows += [harness.outcome(f"{name} {label}", row, truth) for (label, row), truth in pairs]
        band = table(simultaneous=True)
        inside = (band["conf_low"] <= truths[name]) & (truths[name] <= band["conf_high"])
        rows.append({"case": f"band over {name}s", "covered": bool(inside.all())})

    table = panel.to_frame()
    noise = np.random.default_rng([seed, 1]).standard_normal(len(table))
    spending = dynmpe.Panel.from_long(
        table.assign(cost=cost(table["action"]) + noise),
        unit="unit",
        time="time",
        action="action",
        outcome="cost",
        covariates=["activity", "segment"],
    )
    ratio = result / dynmpe.estimate(spending, **settings)
    rows.append(harness.outcome("outcome per unit of cost", ratio, truths["ratio"]))

    learned = dynmpe.learn_direction(panel, **settings)
    truth = dynmpe.true_effect(WORLD, learned.kernel, harness.DISCOUNT, units=20_000, size=0.05)
    rows.append(harness.outcome("learned direction", learned.result, truth.estimate))
    rows.append(harness.outcome("uniform shift, same units", learned.uniform, sum(truths["lag"])))
    rows.append({"case": "learned beats uniform", "covered": truth.estimate > sum(truths["lag"])})
    return rows


def hidden_trait(units, rng, stages=3):
    """A trait that nobody logs raises every action and outcome. A shift's effect is 1 a stage."""
    trait, x = rng.standard_normal((units, 1)), rng.standard_normal((units, stages))
    actions = 0.4 * trait + 0.5 * x + rng.standard_normal((units, stages))
    return trait, x, actions, actions + x + 0.8 * trait + rng.standard_normal((units, stages))


def true_strength():
    """The largest share, over stages, of the unexplained variance that the trait explains."""
    trait, x, actions, outcomes = hidden_trait(1_000_000, np.random.default_rng(0))

    def share(target, *known):
        short, long = np.column_stack(known), np.column_stack([*known, trait])
        left = [np.var(target - z @ np.linalg.lstsq(z, target)[0]) for z in (short, long)]
        return 1 - left[1] / left[0]

    shares = []
    for t in range(x.shape[1]):
        history = x[:, : t + 1], actions[:, :t], outcomes[:, :t]
        returns = outcomes[:, t:].sum(axis=1)
        shares.append([share(returns, *history, actions[:, t]), share(actions[:, t], *history)])
    return np.max(shares, axis=0).tolist()


def confounding(seed, strength):
    _, x, actions, outcomes = hidden_trait(UNITS, np.random.default_rng([seed, 2]))
    panel = dynmpe.Panel.from_arrays(covariates=x[..., None], actions=actions, outcomes=outcomes)
    result, truth = dynmpe.estimate(panel, seed=seed, n_jobs=1), float(x.shape[1])
    sensitivity = result.sensitivity(*strength)
    rows = [harness.outcome("hidden trait, plain interval", result, truth)]
    for name, (low, high) in (("bounds", sensitivity.bounds), ("limits", sensitivity.conf_bounds)):
        rows.append({"case": f"hidden trait, sensitivity {name}", "covered": low <= truth <= high})
    return rows


if __name__ == "__main__":
    chosen = harness.options(__doc__)
    rows = [
        harness.replicate(chosen, "breakdowns", breakdowns, true_breakdowns()),
        harness.replicate(chosen, "confounding", confounding, true_strength()),
    ]
    table = harness.performance(pd.concat(rows)).drop(columns="warned")
    harness.show(f"MessyPanel(segments=True), {UNITS} units", table)
