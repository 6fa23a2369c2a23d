"""Bonuses, reinsurance and currencies: they work on valued rows, outside the solver."""
