"""Words that every exported file uses alike."""

SIMULATED = "SIMULATED data, from a simulated bench: not a measurement"
