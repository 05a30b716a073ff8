# A sweep that chooses its own biases from 25 x 25, and stops when the model between them is within 1 %.
# Look at the report's view "Chosen biases", and at export/scalable/.
name: adaptive
frequency: {start: 0.2 GHz, stop: 30 GHz, points: 101}
limits:
  vgs: {min: 0 V, max: 1.3 V, compliance: 100 uA}
  vds: {min: 0 V, max: 1.3 V, compliance: 100 mA}
dummies:
  open: {site: open}
  short: {site: short}
devices:
  - {name: L130, gate_length: 130 nm, finger_width: 5 um, fingers: 16}
  - {name: L250, gate_length: 250 nm, finger_width: 5 um, fingers: 16}
sweep:                # the biases that are allowed
  vgs: {start: 0, stop: 1.2, points: 25}
  vds: {start: 0, stop: 1.2, points: 25}
adaptive:
  tolerance: 1 %
  most_points: 120    # of one device
circuit: bulk-rc
