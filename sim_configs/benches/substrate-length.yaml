# The simulated bench of the example `substrate-length`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
options:
  wafer: bulk-150nm
  # noise: 5e-4
  # overrides: {substrate: {rbk: 100 Ohm}}
