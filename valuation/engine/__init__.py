"""Values a batch in this order: cells, solver, premiums, reserves, accounts, results."""
