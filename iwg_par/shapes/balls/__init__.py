"""Unions of discs."""
