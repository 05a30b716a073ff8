# The simulated bench of the example `gate-network`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
options:
  wafer: bulk-70nm
  # noise: 5e-4
  # overrides: {gate_network: {cgp: 2 pF}}
