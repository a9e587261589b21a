"""The file that ``save`` writes."""
