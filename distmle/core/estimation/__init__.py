"""Maximum likelihood on a summary."""
