"""Online policies: the event loop, what a policy sees, and the rules by which flows are served between events."""
