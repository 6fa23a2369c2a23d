"""Bonuses, reinsurance, currencies and the statements, as the job calls them."""
