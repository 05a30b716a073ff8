# Five gate lengths, from the channel off to saturation.
name: demo
frequency: {start: 0.2 GHz, stop: 30 GHz, points: 101}
limits:
  vgs: {min: 0 V, max: 1.3 V, compliance: 100 uA}
  vds: {min: 0 V, max: 1.3 V, compliance: 100 mA}
dummies:
  open: {site: open}
  short: {site: short}
devices:
  - {name: L110, gate_length: 110 nm, finger_width: 5 um, fingers: 16}
  - {name: L130, gate_length: 130 nm, finger_width: 5 um, fingers: 16}
  - {name: L180, gate_length: 180 nm, finger_width: 5 um, fingers: 16}
  - {name: L250, gate_length: 250 nm, finger_width: 5 um, fingers: 16}
  - {name: L500, gate_length: 500 nm, finger_width: 5 um, fingers: 16}
sweep:
  vgs: [0, 0.6, 0.9, 1.2]
  vds: {start: 0, stop: 1.2, step: 0.3}
circuit: bulk-rc
