"""The power flow, the set points and the closed loop's equilibrium."""
