"""The ``device`` option."""

from distmle.backends.namespace import HOST, Place


def place_of_device(device: str) -> Place:
    """Return where this process computes when asked for ``device``."""
    if device == "cpu":
        return HOST
    try:
        import cupy
    except ImportError as error:
        raise ValueError(
            "device 'cuda' needs CuPy, which cannot be imported here: install the build for your "
            "CUDA version on every worker, such as `pip install cupy-cuda12x`"
        ) from error
    try:
        available, cause = cupy.cuda.is_available(), ""
    except RuntimeError as error:  # CuPy 13, if the driver is missing or too old
        available, cause = False, f" ({error})"
    if not available:
        raise ValueError(f"device 'cuda' was asked for, but CuPy finds no GPU{cause}")
    return Place.of(cupy.zeros(1))
