# Body-tied SOI MOSFETs of an invented 0.15 um process. Their circuit is `soi`. bulk.yaml explains the keys.
polarity: auto
reference: {gate_length: 150 nm, finger_width: 5 um, fingers: 16}

channel:
  threshold: 0.38 V
  oxide: 3.1 nm
  mobility: 0.034
  mobility_loss: 0.4
  saturation_velocity: 8e4
  slope: 1.15
  body_effect: 0.12
  dibl: 0.045
  length_modulation: 0.13
  elmore: 5
  gm_delay: 0.3
  gds_delay: 0.6              # tau_ds as a share of the transit time, at Vds = 0; a quarter of it in saturation
  gate_leakage: 80

overlap: 25 fF
cds: 19 fF                    # the buried oxide leaves no substrate network

leads:
  gate_sheet: 5.5 Ohm
  gate_extension: 0.4 um
  gate_contact: 1.2 Ohm
  rd: 2.3 Ohm
  rs: 1.6 Ohm
  lg: 7 pH
  ld: 4 pH
  ls: 1.8 pH

pads:
  c1: 14 fF
  c2: 15 fF
  loss: 6 Ohm
  c12: 0.8 fF
  r1: 0.6 Ohm
  l1: 31 pH
  r2: 0.65 Ohm
  l2: 33 pH
  r_ground: 0.12 Ohm
  l_ground: 4 pH
