# Bulk MOSFETs for the example `substrate-length`. bulk.yaml explains the keys.
# The trends are those of Lee, Choi, Ku and Lee (2004). The values are invented.
reference: {gate_length: 150 nm, finger_width: 5 um, fingers: 16}

channel:
  threshold: 0.4 V
  oxide: 2.8 nm
  mobility: 0.032
  mobility_loss: 0.45
  saturation_velocity: 7.5e4
  slope: 1.25
  body_effect: 0.28
  dibl: 0.03
  length_modulation: 0.1
  elmore: 5
  gm_delay: 0.3
  gate_leakage: 150

overlap: 28 fF

leads:
  gate_sheet: 5 Ohm
  gate_extension: 0.4 um
  gate_contact: 1.5 Ohm
  rd: 3 Ohm
  rs: 2.2 Ohm
  lg: 14 pH
  ld: 11 pH
  ls: 3 pH

substrate:
  cjd: 95 fF
  pb: 0.8 V
  mj: 0.38
  rbk: 220 Ohm
  rbk_length_power: 0.8
  rbk_per_vds: 0.06
  cbk: 30 fF
  cbk_per_vds: 0.07
  cbk_per_vbs: 0.16

pads:
  c1: 24 fF
  c2: 26 fF
  loss: 14 Ohm
  c12: 1.1 fF
  r1: 0.7 Ohm
  l1: 34 pH
  r2: 0.8 Ohm
  l2: 37 pH
  r_ground: 0.15 Ohm
  l_ground: 5 pH
