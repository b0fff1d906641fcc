"""Analyses of the layers of any torch module."""
