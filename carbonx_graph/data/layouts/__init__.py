"""What each publisher's files imply without stating it."""
