# The simulated bench of the example `soi-delay`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
options:
  wafer: soi-140nm
  # noise: 5e-4
  # overrides: {channel: {gds_delay: 0}}
