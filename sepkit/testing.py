"""Conformance checks for plugin authors. Each raises an `AssertionError` that says what to mend."""

from sepkit.registry.factorizer_checks import check_factorizer
from sepkit.registry.frontend_checks import check_frontend

__all__ = ["check_factorizer", "check_frontend"]
