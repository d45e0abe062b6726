"""Bias and coverage of each backend on a simulator. Interrupt it at will: it resumes."""

import argparse
from pathlib import Path

import dynmpe
from dynmpe.simulators import Stress

CONTINUOUS = Stress(horizon=2, response="heterogeneous")
BINARY = Stress(horizon=2, response="heterogeneous", action="binary")
CASES = {
    "econml-linear": CONTINUOUS,
    "econml-forest": CONTINUOUS,
    "econml-nonparam": CONTINUOUS,
    "econml-dr": BINARY,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=60)
    parser.add_argument("--units", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/econml-benchmark"))
    options = parser.parse_args()
    options.checkpoints.mkdir(parents=True, exist_ok=True)
    print("| learner | action | truth | bias | RMSE | mean standard error | coverage |")
    print("|---|---|---|---|---|---|---|")
    for learner, world in CASES.items():
        study = dynmpe.study(
            world,
            learner=learner,
            units=options.units,
            replications=options.replications,
            n_jobs=options.jobs,
            oracles=False,
            checkpoint=options.checkpoints / f"{learner}-{options.units}.jsonl",
        )
        row = study.tidy().loc["ASRW"]
        figures = [
            f"{row[name]:.3f} ± {row[f'{name}_mc_error']:.3f}"
            for name in ("bias", "rmse", "std_error", "coverage")
        ]
        cells = [f"`{learner}`", world.action, f"{study.truth.estimate:.3f}", *figures]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
