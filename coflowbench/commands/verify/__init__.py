"""Rechecking a saved result. No solver is imported."""
