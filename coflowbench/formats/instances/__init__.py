"""One file a format. Each ends in a `FORMAT`, which `formats/catalogue.py` lists."""
