"""The records that studies return, their JSON, and summaries of many."""
