"""The settings of the classifier, of its predictions and of its evaluation."""

import math

from distmle.settings.common import FITTING, SEED, SUBJECT, TOP
from distmle.settings.declaration import NAME, SHARE, SWITCH, Domain, Setting, choice, number, whole


def _shares(text: str) -> list[float]:
    if not all(map(math.isfinite, shares := list(map(float, text.split(","))))):
        raise ValueError(text)
    return shares


RULE = Setting(
    "rule",
    choice("marginal", "naive_bayes"),
    "score by the fitted distribution, or by its mean alone (default: marginal)",
)
SMOOTHING = Setting(
    "smoothing",
    choice("auto", "laplace") | number("a weight above 0 and at most 1", lambda w: 0 < w <= 1),
    "how far each class is shrunk toward all the others: auto, laplace (the paper's) or a weight "
    "between 0 and 1 (default: auto)",
    "HOW",
)
CLASS_PRIOR = Setting(
    "class_prior",
    choice("empirical", "uniform")
    | Domain("a list of numbers", lambda value: not isinstance(value, str), _shares),
    "how common each class is taken to be: empirical (as in training), uniform, or P1,P2,... in "
    "the sorted order of the labels (default: empirical)",
    "PRIOR",
)
OBJECTIVE = Setting(
    "objective",
    choice("generative", "discriminative"),
    "discriminative takes more passes and is often more accurate (default: generative)",
)
CALIBRATE = Setting(
    "calibrate",
    SWITCH,
    "fit the probabilities to held-out training samples, at one more pass (default: they come "
    "from a formula)",
)
ABSENT = Setting(
    "absent",
    choice("auto", "zero", "unmeasured"),
    "what the model's features are where new data have no column for them; auto takes them as "
    "unmeasured if every class would have shown some (default: auto, or as in training)",
)
CLASSIFYING = (RULE, SMOOTHING, CLASS_PRIOR, OBJECTIVE, CALIBRATE, ABSENT)
NOVELTY_SHARE = Setting(
    "novelty_share",
    SHARE,
    "store a threshold for 'predict --novelty' that about this share of new samples of the known "
    "classes exceed, such as 0.05; it takes one more pass (default: no threshold)",
    "SHARE",
    optional=True,
)
LEARNING = (*FITTING, *CLASSIFYING, NOVELTY_SHARE)
UNLABELLED = Setting(
    "unlabelled",
    NAME,
    "also learn from these samples, which need no labels; it helps most where labels are few. "
    "May be repeated (default: none)",
    "DATA",
    repeated=True,
)

HOW_MANY = TOP.but(name="n")
N_REASONS = 5
ANSWERS = (
    TOP.but(help="the K most probable labels, each with its probability (default: 1)", metavar="K"),
    Setting("probabilities", SWITCH, "the probability of every class, as p_CLASS"),
    Setting(
        "explain",
        SWITCH,
        "the runner-up, the log-odds against it, and the features that add up to those",
    ),
    Setting(
        "explain_features",
        whole(1),
        f"explain, listing N features a sample (default: {N_REASONS})",
        "N",
    ),
    Setting(
        "novelty",
        SWITCH,
        "how unlike every class each sample is; and whether it is novel, if the model was trained "
        "with --novelty-share",
    ),
)

EVALUATING = (
    Setting("cv", whole(2), "test on K stratified folds of TRAIN", "K", optional=True),
    SUBJECT.but(
        help="the column of the metadata that says which samples are of one subject; they stay in "
        "one fold, and widen the interval (default: none are)"
    ),
    SEED.but(help="draws the folds (default: 0)"),
)
