"""Should a few more customers get a coupon?

A coupon adds 2 to this week's spending, and takes 1.5 (0.5 for members) from next week's.
Customers who visit more get more coupons and also spend more, so a plain comparison misleads.
"""

import numpy as np
import pandas as pd

import dynmpe
from dynmpe.kernels import Jump

rng = np.random.default_rng(0)
customers, weeks = 4000, 4
member = rng.random(customers) < 0.4
hangover = np.where(member, 0.5, 1.5)
coupon = np.zeros(customers, dtype=bool)
rows = []
for week in range(1, weeks + 1):
    visits = rng.normal(size=customers)
    last, coupon = coupon, rng.random(customers) < 1 / (1 + np.exp(0.5 - visits))
    spend = 10 + 2 * visits + 2 * coupon - hangover * last + rng.normal(size=customers)
    columns = {"member": member, "visits": visits, "coupon": coupon, "spend": spend}
    rows.append(pd.DataFrame({"customer": range(customers), "week": week, **columns}))
log = pd.concat(rows)

panel = dynmpe.Panel.from_long(
    log,
    unit="customer",
    time="week",
    action="coupon",
    outcome="spend",
    covariates=["member", "visits"],
)
result = dynmpe.estimate(panel, Jump(to=True))
print(result.summary())
print(f"\n{result.by_group('member')}")

# The jump changes only the decisions that had no coupon, and the last week has no next week.
gain = 2 - np.tile(hangover, weeks) * (log["week"] < weeks)
print(f"\nThe true effect for these customers is {(gain * ~log['coupon']).sum() / customers:.2f}.")
