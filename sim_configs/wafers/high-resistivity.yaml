# Bulk MOSFETs for the example `substrate-vbs`. bulk.yaml explains the keys.
# The geometry, the substrate's pole near 2 GHz and its trends are those of Lee, Kim and Yu. The rest is invented.
reference: {gate_length: 0.8 um, finger_width: 10 um, fingers: 10}

channel:
  threshold: 0.7 V
  oxide: 17.5 nm
  mobility: 0.05
  mobility_loss: 0.12
  saturation_velocity: 9e4
  slope: 1.2
  body_effect: 0.4
  dibl: 0.008
  length_modulation: 0.03
  elmore: 5
  gm_delay: 0.3
  gate_leakage: 0

overlap: 24 fF

leads:
  gate_sheet: 12 Ohm
  gate_extension: 1 um
  gate_contact: 2 Ohm
  rd: 9 Ohm
  rs: 6 Ohm
  lg: 25 pH
  ld: 20 pH
  ls: 8 pH

substrate:                    # the pole is 1/(2π·rbk·(cjd + cbk))
  cjd: 150 fF
  pb: 0.8 V
  mj: 0.4
  rbk: 700 Ohm
  rbk_length_power: 0.8
  rbk_per_vds: 0.02
  cbk: 28 fF
  cbk_per_vds: 0.02
  cbk_per_vbs: 0.08

pads:
  c1: 12 fF
  c2: 13 fF
  loss: 5 Ohm
  c12: 0.7 fF
  r1: 0.7 Ohm
  l1: 34 pH
  r2: 0.8 Ohm
  l2: 37 pH
  r_ground: 0.15 Ohm
  l_ground: 5 pH
