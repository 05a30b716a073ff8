# The simulated bench of the example `substrate-vbs`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
options:
  wafer: high-resistivity
  # noise: 5e-4
  # overrides: {substrate: {rbk: 200 Ohm}}
