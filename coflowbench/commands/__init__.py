"""One public function for each command, and the store of their results."""
