"""Values a policy a second time, by forward sums that share no formula with the engine.

In the order of reading: `policy`, `rates`, `states`, `events`, `survival`, `chances`, `payments`,
`sums`, `tariff`, `cover`, `alteration`, `course`, `accounts` and `figures` value one policy.
`moves`, `kolmogorov` and `chain` are for a life that can come back to a state. `sample` and
`compare` make a control of it.
"""
