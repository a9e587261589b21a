"""Phrases that readers' notes and reports share."""


def counted(number: float, noun: str) -> str:
    """Return "1 class" or "1,200 classes"."""
    plural = f"{noun}es" if noun.endswith("s") else f"{noun}s"
    return f"{number:,.0f} {noun if number == 1 else plural}"


def describe_size(n_samples: int, n_features: int, n_counts: int) -> str:
    """Word the size of what was read.

    >>> describe_size(278, 130, 570851)
    '278 samples x 130 features, 570,851 counts'
    """
    samples, features = counted(n_samples, "sample"), counted(n_features, "feature")
    return f"{samples} x {features}, {counted(n_counts, 'count')}"
