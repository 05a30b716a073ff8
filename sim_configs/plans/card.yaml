# I-V curves of three sizes at two temperatures, with no analyser, and a BSIM4 card fitted to them.
# Look at export/card/model.lib, and at the report's view of the card.
name: card
limits:
  vgs: {min: -0.3 V, max: 1.3 V, compliance: 100 uA}
  vds: {min: 0 V, max: 1.3 V, compliance: 100 mA}
  vbs: {min: -1.3 V, max: 0 V, compliance: 1 mA}
temperatures: [85 C, 27 C]
devices:
  - {name: short, gate_length: 130 nm, finger_width: 5 um, fingers: 2}
  - {name: long, gate_length: 1 um, finger_width: 5 um, fingers: 2}
  - {name: narrow, gate_length: 130 nm, finger_width: 500 nm, fingers: 2}
dc:
  - {vgs: {start: 0, stop: 1.2, step: 0.05}, vds: [0.05, 1.2], vbs: [0, -1.2]}    # transfer curves
  - {vgs: [0.6, 0.9, 1.2], vds: {start: 0, stop: 1.2, step: 0.1}, vbs: 0}         # output curves
methods: [card-fit]
