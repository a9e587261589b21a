"""Counts against covariates: formulas, designs, and the models fitted on them."""
