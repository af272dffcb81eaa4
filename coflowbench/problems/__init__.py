"""One folder for each variant of the problem. Nothing outside them asks which variant it has."""
