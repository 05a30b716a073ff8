# The simulated bench of the example `wafer-map`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
prober: {driver: formfactor-velox, address: "GPIB0::28::INSTR"}
options:
  variation: 2 %
  # faults: [{kind: lifted-probe, at: 41}]
