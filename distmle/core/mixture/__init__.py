"""Mixtures of any of the models: one EM loop, its starts, and the choice among its results."""
