"""Measure by simulation how often 95% intervals cover, and how often true nulls are rejected.

With --data, real tables are resampled instead: the truth is the fit of the whole table, and the
spread of the estimates is the bootstrap's error.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from regression_level import TABLES, dealt, read_table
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


def resampled(X: np.ndarray, size: int, model: str, trials: int, rng: np.random.Generator) -> dict:
    """Return the coverage of the sandwich's intervals, and its errors over the bootstrap's."""
    order = np.argsort(-X.sum(axis=0))[:10].tolist()
    options = {"blm": {"reference": order[0]}, "gdm": {"depth": 10, "order": order}}.get(model, {})
    whole = distmle.fit(X, model, **options)
    truth, found, values = whole.to_frame(), defaultdict(list), []
    largest = np.argsort(-truth.proportion.to_numpy())[:20]
    for _ in range(trials):
        fit = distmle.fit(X[rng.integers(len(X), size=size)], model, errors="sandwich", **options)
        own, (lower, upper) = fit.to_frame(), fit.overdispersion_interval()
        seen = own.estimate.between(0, np.inf, "neither")
        if model != "multinomial":
            found["overdispersion"].append(lower <= whole.overdispersion <= upper)
            found["parameters"].append(truth.estimate.between(own.lower, own.upper)[seen].mean())
        shares = truth.proportion.between(own.proportion_lower, own.proportion_upper)
        found["shares"].append(shares[seen].mean())
        found["20 largest shares"].append(shares.iloc[largest].mean())
        estimates = [fit.overdispersion, *own.proportion.iloc[largest]]
        errors = [fit.overdispersion_standard_error, *own.proportion_standard_error.iloc[largest]]
        values.append([estimates, errors])
    estimates, errors = np.transpose(values, (1, 0, 2))
    ratios = np.sqrt(np.mean(np.nan_to_num(errors) ** 2, axis=0) / (estimates.var(axis=0) + 1e-300))
    found["their errors / bootstrap's"] = [np.median(ratios[1:])]
    if model != "multinomial":
        found["overdispersion's error / bootstrap's"] = [ratios[0]]
    return {f"{model}: {measure}": own for measure, own in found.items()}


def grouped(X: np.ndarray, size: int, trials: int, rng: np.random.Generator) -> dict:
    """Return how often ``compare`` tells random groups apart, of samples or of subjects.

    A subject is a real sample, measured one to four times: each time with half of its counts.
    """
    found = defaultdict(list)
    for trial in range(trials):
        rows = X[rng.integers(len(X), size=size)]
        groups, subjects = dealt(rng, size, 0.5 if trial % 2 else 0.25), np.arange(size)
        subjects = subjects.repeat(rng.integers(1, 5, size))
        repeats = rng.binomial(rows[subjects], 0.5)
        plain = distmle.compare(rows, groups, reference=0, permutations=0)
        by_subject = distmle.compare(repeats, groups[subjects], reference=0, subject=subjects)
        for name, test in (
            ("equal overdispersion rejected", plain.groups_overdispersion),
            ("the same, by subject", by_subject.groups_overdispersion),
            ("equal groups rejected, by subject", by_subject.groups),
        ):
            found[name].append(test is not None and test.p_value <= LEVEL)
    return found


def real_tables(data: Path, names: list[str], trials: int, rng: np.random.Generator) -> None:
    tables = {name: read_table(data, name)[0] for name in names}
    for size in (30, 100):
        results: dict[str, dict[str, list[float]]] = {name: {} for name in names}
        for name, X in tables.items():
            for model in ("dm", "blm", "gdm", "multinomial"):
                results[name] |= resampled(X, size, model, trials // (1 + (model != "dm")), rng)
            results[name] |= grouped(X, size, trials // 5, rng)
        results["mean"] = {m: [np.mean(results[n][m]) for n in names] for m in results[names[0]]}
        print(f"{size} samples")
        print_table(results)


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
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument("--real", nargs="+", choices=TABLES, default=list(TABLES))
    args = parser.parse_args()
    if args.data:
        return real_tables(args.data, args.real, args.tables, np.random.default_rng(args.seed))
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
    return None


if __name__ == "__main__":
    main()
