"""Worker processes and clusters, with their limits on time and memory."""
