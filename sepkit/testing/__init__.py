"""Conformance checks for plugin authors. Each raises an `AssertionError` that says what to mend."""

from sepkit.testing.factorizers import check_factorizer
from sepkit.testing.frontends import check_frontend
from sepkit.testing.guides import check_guide

__all__ = ["check_factorizer", "check_frontend", "check_guide"]
