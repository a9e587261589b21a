"""Checked counts, and their exact summaries."""
