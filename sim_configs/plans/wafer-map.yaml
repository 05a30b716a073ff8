# Two devices on each of nine dies, which differ a little. The dummies are measured on the first die.
name: wafer-map
frequency: {start: 0.2 GHz, stop: 30 GHz, points: 101}
limits:
  vgs: {min: 0 V, max: 1.3 V, compliance: 100 uA}
  vds: {min: 0 V, max: 1.3 V, compliance: 100 mA}
dies: [[-1, -1], [0, -1], [1, -1], [1, 0], [0, 0], [-1, 0], [-1, 1], [0, 1], [1, 1]]
sites: {open: 0, short: 1, L130: 2, L250: 3}
dummies:
  open: {site: open}
  short: {site: short}
devices:
  - {name: L130, gate_length: 130 nm, finger_width: 5 um, fingers: 16}
  - {name: L250, gate_length: 250 nm, finger_width: 5 um, fingers: 16}
sweep:
  - {vgs: [0, 0.9], vds: [0, 1.2]}
circuit: bulk-rc
methods: [statistics]
