"""lifeval from Python."""
