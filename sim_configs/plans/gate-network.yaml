# After Choi, Baek, Kang and Jeong: the gate resistance of a 70 nm transistor falls with frequency.
# Look at the methods gate-network and compare-z11.
name: gate-network
frequency: {start: 0.1 GHz, stop: 20.1 GHz, points: 201}
limits:
  vgs: {min: 0 V, max: 1.1 V, compliance: 100 uA}
  vds: {min: 0 V, max: 1.1 V, compliance: 200 mA}
dummies:
  open: {site: open}
  short: {site: short}
devices:
  - {name: L70, gate_length: 70 nm, finger_width: 5 um, fingers: 32}
sweep:
  vgs: [0, 0.4, 0.7, 1]
  vds: [0, 0.5, 1]
circuit: bulk-gate-network
options:
  compare-z11: {bias: {vgs: 1 V, vds: 1 V}}           # the paper's
