"""Values a policy a second time, by forward sums that share no formula with the engine.

In the order of reading: `policy`, `rates`, `states`, `events`, `chances`, `payments`, `sums`,
`tariff`, `accounts` and `figures` value one policy. `sample` and `compare` make a control of it.
"""
