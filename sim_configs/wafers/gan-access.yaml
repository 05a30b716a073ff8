# The GaN HEMTs of gan-hemt.yaml, with their electrodes' capacitances outside their access regions.
polarity: n

reference: {gate_length: 250 nm, finger_width: 50 um, fingers: 2}

channel:
  threshold: -3 V
  oxide: 9 nm
  mobility: 0.13
  mobility_loss: 0.04
  saturation_velocity: 1.0e5
  slope: 1.4
  body_effect: 0
  dibl: 0.008
  length_modulation: 0.002
  elmore: 5
  gm_delay: 0.7
  gate_leakage: 0

schottky:
  saturation_current: 3e-4
  ideality: 1.8
  leakage: 2500

overlap: 3 fF
cds: 2 fF

access:
  metal: 0.1                  # the share of rs and rd that lies outside the electrodes' capacitances
  doubling_current: 250 mA    # at which the rest, the access regions, has twice its resistance
  cgs: 16 fF
  cgd: 8 fF
  cds: 22 fF

leads:
  gate_sheet: 0.035 Ohm
  gate_extension: 5 um
  gate_contact: 0.5 Ohm
  rd: 9.5 Ohm
  rs: 5.2 Ohm
  lg: 28 pH
  ld: 24 pH
  ls: 7 pH

pads:
  c1: 17 fF
  c2: 18 fF
  loss: 1 Ohm
  c12: 0.6 fF
  r1: 0.2 Ohm
  l1: 30 pH
  r2: 0.2 Ohm
  l2: 32 pH
  r_ground: 0.05 Ohm
  l_ground: 4 pH
