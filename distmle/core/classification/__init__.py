"""From the classes' fits to scores, and how good those are."""
