"""The lightest open box of at least 2 m³, when its sides come only in stock widths."""

import ipxframe as ix

result = ix.minimize(
    lambda x: x[0] * x[1] + 2 * x[2] * (x[0] + x[1]),
    start=[1.0, 1.0, 1.0],
    constraints=ix.Constraint(lambda x: x[0] * x[1] * x[2], lower=2.0),
    lower=0.1,
    discrete={0: [1.0, 1.2, 1.5, 2.0], 1: [1.0, 1.25, 1.8, 2.5]},
)
print(result.status, result.x.round(4), round(result.objective, 4))
