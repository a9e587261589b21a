"""Turning documents into word counts."""
