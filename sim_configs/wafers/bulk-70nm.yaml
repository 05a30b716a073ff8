# Bulk MOSFETs for the example `gate-network`. bulk.yaml explains the keys.
# The geometry, rg and the gate network are those of Choi, Baek, Kang and Jeong. The rest is invented.
reference: {gate_length: 70 nm, finger_width: 5 um, fingers: 32}

channel:
  threshold: 0.4 V
  oxide: 2.2 nm
  mobility: 0.022
  mobility_loss: 0.5
  saturation_velocity: 7e4
  slope: 1.3
  body_effect: 0.2
  dibl: 0.07
  length_modulation: 0.16
  elmore: 5
  gm_delay: 0.3
  gate_leakage: 1500

overlap: 48 fF

leads:
  gate_sheet: 3.36 Ohm        # with the contact, rg is 4.4 Ohm
  gate_extension: 0.4 um
  gate_contact: 1.3 Ohm
  rd: 1.2 Ohm
  rs: 0.9 Ohm
  lg: 10 pH
  ld: 7 pH
  ls: 2 pH

gate_network: {rgp: 4.5 Ohm, cgp: 5.3 pF}

substrate:
  cjd: 130 fF
  pb: 0.8 V
  mj: 0.35
  rbk: 90 Ohm
  rbk_length_power: 0.35
  rbk_per_vds: 0.06
  cbk: 55 fF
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
