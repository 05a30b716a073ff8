# After Kim: the delay of the drain current in an SOI transistor of 0.14 um × 80 um.
# Look at the methods soi-delay, z-lines and compare-z22.
name: soi-delay
frequency: {start: 0.2 GHz, stop: 20 GHz, points: 201}
limits:
  vgs: {min: 0 V, max: 1.3 V, compliance: 100 uA}
  vds: {min: 0 V, max: 1.3 V, compliance: 100 mA}
dummies:
  open: {site: open}
  short: {site: short}
devices:
  - {name: L140, gate_length: 0.14 um, finger_width: 5 um, fingers: 16}
sweep:
  vgs: [0, 0.5, 0.8, 1.2]
  vds: [0, 0.1, 0.3, 0.6, 1.2]                        # the delay is longest in the linear region
circuit: soi
