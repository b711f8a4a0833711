"""What each column of a table is, told from its header and its numbers."""
