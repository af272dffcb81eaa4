"""Published rules, the online simulation, and users' functions and programs."""
