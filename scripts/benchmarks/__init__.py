"""The rows of ``benchmark.py``. Each module lists its ``SECTIONS``; ``measure`` has the tools."""
