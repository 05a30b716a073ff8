# The simulated bench of the example `finfet`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
options:
  wafer: finfet
  # noise: 5e-4
  # overrides: {fins: {fill_resistivity: 1.5e-7}}
