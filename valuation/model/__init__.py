"""What a contract is: states, transitions and their probabilities, payments, and events."""
