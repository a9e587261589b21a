"""The simulated data: the classes' proportions, the rows' totals and the rows."""

import hashlib
import json
import math
from dataclasses import astuple, dataclass

import numpy as np

from distmle.backends import operations
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block
from distmle.core.distributions.base import Distribution, product_of
from distmle.core.distributions.blm import BetaLiouvilleMultinomial
from distmle.core.distributions.multinomial import Multinomial
from distmle.studies.sweep.grid import CENTRES, N_CATEGORIES, PARAMETER_DRAWS, Cell, Grid


@dataclass(frozen=True, eq=False)
class Draw:
    """Rows of counts and, if a chain made them, how many of its proposals it accepted."""

    rows: np.ndarray
    accepted: int = 0
    proposed: int = 0


@dataclass(frozen=True, eq=False)
class DataSet:
    """One sample per class to train on, and one to test on."""

    training: list[Draw]
    test: list[Draw]

    @property
    def acceptance_rates(self) -> list[float | None]:
        """For each class, over both of its chains; None where there was no chain."""
        return [
            (a.accepted + b.accepted) / (a.proposed + b.proposed)
            if a.proposed + b.proposed
            else None
            for a, b in zip(self.training, self.test, strict=True)
        ]


def simulate(grid: Grid, cell: Cell, replicate: int) -> DataSet:
    """Return a data set. Training and test rows never share a chain, which repeats its rows."""
    rng = random_stream(grid.seed, cell, replicate)
    targets = [
        distribution(class_proportions(centre, cell.sigma, rng), cell.overdispersion)
        for centre in CENTRES
    ]

    def sample(target: Distribution, n_rows: int) -> Draw:
        if cell.generator != "blm":
            return Draw(target.rvs(row_totals(cell.draws, n_rows, rng), random_state=rng))
        totals = row_totals(cell.draws, grid.burn_in + grid.thinning * n_rows, rng)
        return metropolis_hastings(target, totals, grid.burn_in, grid.thinning, rng)

    return DataSet(
        [sample(target, cell.observations) for target in targets],
        [sample(target, grid.test_rows) for target in targets],
    )


def random_stream(seed: int, cell: Cell, replicate: int) -> np.random.Generator:
    """Key the stream by the cell's values, not its position: it is the same in every grid."""
    key = json.dumps([seed, *astuple(cell), replicate])
    return np.random.default_rng(int.from_bytes(hashlib.sha256(key.encode()).digest()))


def normal_shares(centre: int, sigma: float) -> np.ndarray:
    """Return the distribution of a rounded normal draw, given that it hits a category."""
    edges = [math.erf((d + 0.5 - centre) / sigma / math.sqrt(2)) for d in range(N_CATEGORIES + 1)]
    return np.diff(edges) / (edges[-1] - edges[0])


def class_proportions(centre: int, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Tally rounded normal draws, plus one count in every category."""
    counts = rng.multinomial(PARAMETER_DRAWS, normal_shares(centre, sigma)) + 1
    return counts / counts.sum()


def distribution(proportions: np.ndarray, overdispersion: float) -> Distribution:
    """Return the paper's BLM with this mean. Its alpha is the sum of its alpha_d: it is a DM."""
    if overdispersion == 0:
        return Multinomial(proportions)
    alphas = proportions * ((1 - overdispersion) / overdispersion)
    return BetaLiouvilleMultinomial(alphas[:-1], alphas[:-1].sum(), alphas[-1])


def row_totals(draws: int, n_rows: int, rng: np.random.Generator) -> np.ndarray:
    return np.maximum(2, np.rint(rng.normal(draws, draws / 3, n_rows))).astype(np.int64)


def metropolis_hastings(
    target: Distribution, totals: np.ndarray, burn_in: int, thinning: int, rng: np.random.Generator
) -> Draw:
    """Run one chain, whose proposals are multinomial rows with the target's mean and these totals.

    The chain's state is a row together with its total. The totals' distribution is a factor of
    both the target and the proposal, and cancels: a move from x to y is accepted with probability
    min(1, w(y) / w(x)), where w = target / multinomial, each given the row's own total. So a
    rejection repeats the total too. Proposals do not depend on the state, and are drawn at once.
    """
    rows = Multinomial(target.proportions).rvs(totals, random_state=rng)
    log_weights = log_ratio_to_multinomial(target, as_block(rows))
    # log(u) <= log w(y) - log w(x), where -log(u) is exponential.
    reach = (log_weights + rng.exponential(size=len(rows))).tolist()
    states, state = [], 0
    for step, highest in enumerate(reach):
        if log_weights[state] <= highest:
            state = step
        states.append(state)
    return Draw(rows[states[burn_in::thinning]], len(set(states)) - 1, len(states) - 1)


def log_ratio_to_multinomial(target: Distribution, block: CountBlock) -> np.ndarray:
    """Return log w for each row. The multinomial coefficients, the costly part, cancel in it."""
    product = product_of(target)
    parts = [block] if product.reference is None else block.split_off(product.reference)
    ratio = np.zeros(block.n_rows)
    for factor, part in zip(product.factors, parts, strict=True):
        means = np.repeat(factor.dense(factor.mean)[:, None], 2, axis=1)
        dispersions = np.array([1 / factor.precision, 0.0])
        cells = operations.sum_log_rising(part.indptr, part.indices, part.data, means, dispersions)
        totals = operations.log_rising(np.ones(1), dispersions[:1], part.row_totals().astype(float))
        ratio += cells[:, 0] - cells[:, 1] - totals
    return ratio
