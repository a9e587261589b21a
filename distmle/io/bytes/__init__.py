"""From a path or URL to lines: compression, encodings, blocks and limits."""
