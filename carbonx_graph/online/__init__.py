"""What is learned while serving, from errors whose hour has passed."""
