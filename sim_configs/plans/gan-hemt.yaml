# A depletion-mode GaN HEMT of 0.25 um × 100 um: cold biases for its leads, then active ones up to 28 V.
# Look at the methods cold-fet and joint-fit, and at the large-signal card with its predicted power.
name: gan-hemt
frequency: {start: 0.2 GHz, stop: 30 GHz, points: 101}
limits:
  vgs: {min: -7 V, max: 1.5 V, compliance: 20 mA, off: -6 V}    # the gate conducts from about 1 V
  vds: {min: 0 V, max: 30 V, compliance: 100 mA}
dummies:
  open: {site: open}
  short: {site: short}
devices:
  - {name: H2x50, gate_length: 250 nm, finger_width: 50 um, fingers: 2}
sweep:
  - {vgs: [-6, -5], vds: 0}                           # cold and pinched off
  - {vgs: [-2, -1.5, -1, 0, 0.6, 1.2, 1.3], vds: 0}   # cold and open, up to forward conduction
  - {vgs: [-4, -3.2, -2.8, -2.5, -2, -1.5, -1], vds: [1, 2.5, 5, 10, 15, 21, 28]}
  - {vgs: [-0.4, 0.2], vds: [0.5, 1, 2]}              # the knee, where a load line ends
methods: [cold-fet, joint-fit, figures-of-merit, card-fit]
