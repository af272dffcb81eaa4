"""Sets of instances that have a name, such as `suite:coflowlib`, and the download of their files."""
