"""Figures. Names are users' text, and are escaped for wherever they go."""
