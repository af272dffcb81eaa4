"""The models alone: each states an LP or an integer program, and solves nothing."""
