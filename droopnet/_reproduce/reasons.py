"""Why our numbers differ from the paper's, or do not. A cause that only its measurements could confirm is "likely"."""

INPUT = "An input of the scenario, so the agreement shows only that the voltage holds."
REGULATED = "The set point of a controller with integral action."
FREQUENCY = "Angular droop leaves no frequency error."
DROOP_ANGLE = (
    "The droop law gives ΔP/γ = 0.0184 rad in both schemes. The paper prints two digits, and its last one is "
    "50 W of a load that it gives as approximate."
)
SHARES = "With γ = 500 each stays near its set point. Together they also cover the lines' loss."

_RAD_PER_S = (
    "The paper gives no unit, and its value fits only rad/s: with P between 0 and P*, the law stays "
    "within P*/2α = 0.115 Hz, which is below the printed RMS."
)
_SOFT_START = "It follows from the length of the soft start, which the paper does not state. We assume 0.5 s."
BLACK_START_FREQUENCY = f"{_RAD_PER_S} {_SOFT_START}"
BLACK_START_ANGLE = _SOFT_START
BLACK_START_SETTLING = f"No prediction. {_SOFT_START}"
MISPRINT = "Likely a misprint of 0.048: even with no power drawn, the law gives only P*/γ = 0.058 rad."
WINDOW = "The paper states no window for its RMS values. Ours is the second after the event."

INRUSH = "It follows from the lamps' cold resistance, which we assume to be 1/14 of the hot one."
DIRECT_NADIR = (
    f"The printed value fits the paper's 12 kW peak only in Hz. {INRUSH} A resistor would give −0.037 Hz."
)
INDIRECT_NADIR = (
    "The current loop softens the inrush. Ours feeds the output current forward with no filter; the hardware's "
    "is likely slower."
)
LOAD_STEP_RMS = (
    f"{WINDOW} It is in Hz like the nadir, and would be 2π times that in rad/s. Ripple in the hardware's measured "
    "power likely adds to the paper's."
)
DIRECT_SETTLING = (
    "Our added lamps all switch at once and share one temperature. Real ones likely spread their inrush."
)
INDIRECT_SETTLING = (
    f"{DIRECT_SETTLING} Our indirect scheme is no slower than the direct one, where the paper's is; the "
    "hardware's inner loops are likely slower."
)

SUPPLY = (
    "The paper rounds it and does not state the supply's voltage. We assume 600 V, and no switching losses."
)
POWER_TAKEN = (
    "The paper rounds it. It depends on the impedance between the converters, which its formula takes as "
    "the line's alone, without the filter."
)
ANGLE_APART = (
    "The paper's figure follows from its formula with δP₁ + δP₂. The droop law has δP₁ − δP₂, and with the "
    "paper's own 200 W gives 0.006 + 400/γ = 0.014 rad."
)
