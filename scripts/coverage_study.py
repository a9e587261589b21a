"""Measure by simulation how often 95% intervals cover, and how often true nulls are rejected.

Prints the two tables of docs/methods/statistics.md.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

import distmle

LEVEL = 0.05


@dataclass(frozen=True)
class Design:
    """Category k has a share proportional to k**-skew. Row totals are log-normal."""

    rows: int
    categories: int
    draws: int
    precision: float
    skew: float

    @property
    def mean(self) -> np.ndarray:
        shares = np.arange(1.0, self.categories + 1) ** -self.skew
        return shares / shares.sum()

    def totals(self, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(2, np.rint(self.draws * rng.lognormal(0, 0.5, self.rows))).astype(int)


DESIGNS = {
    "dense": Design(200, 8, 200, 20, 1),
    "dense, few rows": Design(8, 8, 200, 20, 1),
    "deep, few rows": Design(5, 100, 20000, 2000, 0.5),
    "microbiome": Design(60, 150, 2000, 25, 1.5),
    "microbiome, few rows": Design(6, 200, 2000, 100, 1),
    "sparse": Design(40, 500, 30, 30, 1),
    "sparse, flat": Design(12, 300, 15, 5, 0),
    "sparse, many rows": Design(600, 600, 30, 30, 0),
}


def covered(fit: distmle.Fit, truth: np.ndarray) -> float:
    """Return the share of the intervals that hold the truth, where the parameter was seen."""
    lower, upper = fit.confidence_intervals(1 - LEVEL)[fit.parameters > 0].T
    truth = truth[fit.parameters > 0]
    return float(np.mean((lower <= truth) & (truth <= upper)))


def coverage(design: Design, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    alpha, rho = design.mean * design.precision, 1 / (1 + design.precision)
    fit = distmle.fit(distmle.DirichletMultinomial(alpha).rvs(design.totals(rng), None, rng))
    lower, upper = fit.overdispersion_interval(1 - LEVEL)
    yield "overdispersion", lower <= rho <= upper
    half = np.sqrt(chi2.isf(LEVEL, 1)) * fit.overdispersion_standard_error
    yield "(estimate ± 1.96 errors)", abs(fit.overdispersion - rho) <= half
    yield "DM alphas", covered(fit, alpha)
    blm = distmle.BetaLiouvilleMultinomial(alpha[1:], 3.0, 1.5, reference=0)
    fit = distmle.fit(blm.rvs(design.totals(rng), None, rng), "blm", reference=0)
    yield "BLM parameters", covered(fit, np.append(alpha[1:], [3.0, 1.5]))
    X = distmle.Multinomial(design.mean).rvs(design.totals(rng), None, rng)
    yield "proportions", covered(distmle.fit(X, "multinomial"), design.mean)


def rejections(
    design: Design, rng: np.random.Generator, slow_too: bool
) -> Iterator[tuple[str, float]]:
    """Columns in brackets are what a plain chi-square would do."""
    X = distmle.Multinomial(design.mean).rvs(design.totals(rng), None, rng)
    test = distmle.compare(X, reference=0).multinomial_vs_dm
    yield "multinomial vs DM", test.p_value <= LEVEL
    yield "(plain)", chi2.sf(test.statistic, 1) <= LEVEL

    dm = distmle.DirichletMultinomial(design.mean * design.precision)
    X, y = dm.rvs(design.totals(rng), None, rng), np.arange(design.rows) % 2
    result = distmle.compare(X, y, reference=0, permutations=0)
    assert result.dm_vs_blm is not None
    assert result.groups is not None
    yield "DM vs BLM", result.dm_vs_blm.p_value <= LEVEL
    yield "groups, chi-square", chi2.sf(result.groups.statistic, result.groups.df) <= LEVEL
    yield "chi-square withheld", np.isnan(result.groups.p_value)
    if slow_too:
        # With 19 permutations the smallest p-value is exactly the level.
        result = distmle.compare(X, y, permutations=19, random_state=rng)
        assert result.dm_vs_blm is not None
        assert result.groups is not None
        yield "groups, permuted", result.groups.p_value <= LEVEL
        yield "DM vs BLM, searched", result.dm_vs_blm.p_value <= LEVEL
        yield "(uncorrected)", chi2.sf(result.dm_vs_blm.statistic, 1) <= LEVEL


def print_table(results: dict[str, dict[str, list[float]]]) -> None:
    print("| % |", " | ".join(results), "|")
    print("|---" + "|--:" * len(results) + "|")
    for measure in next(iter(results.values())):
        cells = (f"{100 * np.mean(each[measure]):.1f}" for each in results.values())
        print(f"| {measure} |", " | ".join(cells), "|")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=800, help="simulated per design")
    parser.add_argument(
        "--slow", type=int, default=150, help="of them, for search and permutations"
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for of_tests in (False, True):
        results: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in DESIGNS}
        for number, (name, design) in enumerate(DESIGNS.items()):
            rng = np.random.default_rng([args.seed, of_tests, number])
            for done in range(args.tables):
                slow_too = done < args.slow
                found = rejections(design, rng, slow_too) if of_tests else coverage(design, rng)
                for measure, value in found:
                    results[name][measure].append(value)
        print_table(results)


if __name__ == "__main__":
    main()
