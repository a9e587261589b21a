"""The discriminative fit: its scorer, its objective, and the validation that tunes it."""
