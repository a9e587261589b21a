"""Which features differ with one term of a design. ``analysis`` puts the parts together."""
