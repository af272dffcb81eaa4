"""The same sums in continuous time, where flows may share a port at any rates."""
