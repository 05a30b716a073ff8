# The simulated bench at the pace of a real one: sweeps, readings, ramps and settling all take their time.
provider: sim
options:
  sweep_time: 0.25 s
