"""Polynomial NARX identification."""
