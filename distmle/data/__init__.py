"""The Dataset: making one from a file or from memory, joining samples and matching features."""
