"""Where a load stops getting its power, which the solver and the verdict agree on."""

# Below this voltage a constant-power load or generator becomes a constant admittance.
CONSTANT_POWER_FLOOR_PU = 0.7
