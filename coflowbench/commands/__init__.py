"""What each command does, in `NAME.py` or in `NAME/command.py`, and the store of their results.

A command's public function turns its keywords into `Options` and instances. It then calls `run_NAME`, as the command
line does with its flags.
"""
