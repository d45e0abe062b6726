"""Would higher prices pay, once customers have come to expect them?

Customers in this simulator judge each price against those that came before, so the effect
on this week's revenue is not the whole effect.
"""

import dynmpe
from dynmpe.simulators import ReferencePricing

world = ReferencePricing()
panel = dynmpe.simulate(world, units=5000)

# The simulator's own nudge raises every price, within the limits at which its policy clips.
result = dynmpe.estimate(panel, world.kernel, discount=0.99, lags=3)
print(result.summary())

truth = dynmpe.true_effect(world, discount=0.99, units=100_000)
print(f"\nThe true effect is {truth}.")
