"""The paper's lemmas and theorems, checked on one instance."""
