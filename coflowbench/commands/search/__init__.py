"""The search for instances with a large gap or a bad ratio."""
