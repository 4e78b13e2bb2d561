"""Formulas: their parser, derivatives and evaluation."""
