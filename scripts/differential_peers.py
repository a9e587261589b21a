"""The methods that the study compares. Each gives every trial's p-values, or None for it."""

import hashlib
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from differential_trials import Trial
from scipy import stats

import distmle

_VOOM = """
suppressMessages(library(edgeR))
for (stem in commandArgs(TRUE)) {
  design <- as.matrix(read.table(paste0(stem, ".design")))
  numbers <- readBin(paste0(stem, ".counts"), "double", file.size(paste0(stem, ".counts")) / 8)
  counts <- matrix(numbers[-1], ncol = nrow(design))
  p <- rep(NaN, nrow(counts))
  try({
    kept <- filterByExpr(counts, design)
    fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(counts[kept, ])), design), design))
    p[kept] <- topTable(fit, tail(seq_len(ncol(design)), numbers[1]), Inf, sort.by = "none")$P.Value
  }, silent = TRUE)
  writeBin(p, paste0(stem, ".p"))
}
"""


def found_by_distmle(trial: Trial) -> pd.DataFrame:
    subject = None if trial.subject is None else "subject"
    found = distmle.differential(trial.counts, trial.formula, trial.metadata, trial.term, subject)
    return found.to_frame()


def columns(values: np.ndarray) -> np.ndarray:
    """Return a number as it is, and of a factor each level but the first."""
    if values.dtype.kind == "f":
        return values[:, None]
    return (values[:, None] == np.unique(values)[1:]).astype(float)


def design(trial: Trial) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the other columns, with one for each subject, and the tested; None if collinear."""
    others = [np.ones((len(trial.x), 1)), *map(columns, trial.others.values())]
    tested = columns(trial.x)
    if trial.term != "x":
        others, tested = [*others, tested], others[-1] * tested
    if trial.subject is not None:
        others.append(columns(trial.subject))
    whole = np.hstack([*others, tested])
    return (np.hstack(others), tested) if np.linalg.matrix_rank(whole) == whole.shape[1] else None


def wilcoxon(trial: Trial) -> np.ndarray | None:
    """On proportions. It takes two groups or pairs, and no covariates."""
    shares = trial.counts / np.maximum(trial.counts.sum(axis=1, keepdims=True), 1)
    if trial.others or len(set(trial.x)) != 2:
        return None
    first, second = shares[trial.x == "a"], shares[trial.x == "b"]
    if trial.subject is None:
        return stats.mannwhitneyu(first, second, method="asymptotic").pvalue
    if np.array_equal(trial.subject[trial.x == "a"], np.unique(trial.subject)):
        same = np.array_equal(trial.subject[trial.x == "a"], trial.subject[trial.x == "b"])
        return stats.wilcoxon(first, second, method="approx").pvalue if same else None
    return None


def least_squares(trial: Trial) -> np.ndarray | None:
    """Of centred log(count + 0.5)."""
    if (parts := design(trial)) is None:
        return None
    logs = np.log(trial.counts + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    before, after = (
        ((logs - matrix @ (np.linalg.pinv(matrix) @ logs)) ** 2).sum(axis=0)
        for matrix in (parts[0], np.hstack(parts))
    )
    k, df = parts[1].shape[1], len(logs) - np.hstack(parts).shape[1]
    return stats.f.sf((before - after) / k / (after / df), k, df)


def pydeseq2(trial: Trial) -> np.ndarray | None:
    """With its defaults, but the sizes that allow zeros. It tests one column at a time."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    if (parts := design(trial)) is None or parts[1].shape[1] > 1:
        return None
    rows = trial.counts.any(axis=1)
    ids = list(map(str, np.flatnonzero(rows)))
    matrix = pd.DataFrame(np.hstack(parts)[rows], ids).add_prefix("column")
    sizes = "ratio" if trial.counts.all(axis=0).mean() > 0.2 else "poscounts"
    quietly = {"quiet": True, "n_cpus": 1}
    counts = pd.DataFrame(trial.counts[rows], ids).add_prefix("feature")
    fit = DeseqDataSet(
        counts=counts, metadata=matrix, design=matrix, size_factors_fit_type=sizes, **quietly
    )
    fit.deseq2()
    tests = DeseqStats(fit, contrast=np.eye(matrix.shape[1])[-1], **quietly)
    tests.summary()
    return tests.results_df.pvalue.where(tests.results_df.padj.notna()).to_numpy()


def limma_voom(trials: Sequence[Trial]) -> list[np.ndarray | None]:
    """With edgeR's filter and TMM, all in one run of R."""
    if shutil.which("Rscript") is None:
        raise SystemExit("limma-voom needs R with limma and edgeR; or give --limma 0")
    with tempfile.TemporaryDirectory() as folder:
        stems = {}
        for k, trial in enumerate(trials):
            if (parts := design(trial)) is not None:
                stems[k], rows = f"{folder}/{k}", trial.counts.any(axis=1)
                np.savetxt(f"{stems[k]}.design", np.hstack(parts)[rows])
                numbers = np.append(parts[1].shape[1], trial.counts[rows]).astype(float)
                numbers.tofile(f"{stems[k]}.counts")
        Path(folder, "voom.R").write_text(_VOOM)
        command = ["Rscript", f"{folder}/voom.R", *stems.values()]
        subprocess.run(command, check=True, capture_output=True)
        return [np.fromfile(f"{stems[k]}.p") if k in stems else None for k in range(len(trials))]


SLOW = {"limma-voom": limma_voom, "PyDESeq2": lambda trials: list(map(pydeseq2, trials))}
QUICK = {
    "distmle": lambda trial: found_by_distmle(trial).p_value.to_numpy(),
    "Wilcoxon": wilcoxon,
    "least squares": least_squares,
}


def p_values(method: str, trials: Sequence[Trial], cache: Path) -> list[np.ndarray | None]:
    """The slow methods' results are kept in the folder ``cache``."""
    if method in QUICK:
        return list(map(QUICK[method], trials))
    cache.mkdir(parents=True, exist_ok=True)
    keys = (t.counts.tobytes() + t.metadata.to_csv().encode() + t.term.encode() for t in trials)
    paths = [cache / f"{method}-{hashlib.sha256(key).hexdigest()[:20]}.npy" for key in keys]
    if new := [k for k, path in enumerate(paths) if not path.exists()]:
        for k, p in zip(new, SLOW[method]([trials[k] for k in new]), strict=True):
            np.save(paths[k], [] if p is None else p)
    return [p if len(p) else None for p in map(np.load, paths)]
