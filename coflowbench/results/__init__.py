"""The records that commands return, with their JSON, statistics, tables and figures."""
