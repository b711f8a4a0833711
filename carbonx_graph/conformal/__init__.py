"""Methods that calibrate intervals."""
