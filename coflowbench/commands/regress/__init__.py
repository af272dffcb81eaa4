"""`regress`: algorithms against a baseline of their earlier costs."""
