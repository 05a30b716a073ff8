# Bulk FinFETs of an invented 20 nm process, for the example `finfet`. bulk.yaml explains the other keys.
# A device with `fins` has this gate, and a finger as wide as its fins' perimeter. One without is planar.
fins:                         # docs/finfet.md has a drawing. A device's own dimensions override these
  gate_height: 84 nm          # the dimensions are those of Lee, Kwon and Kim
  fin_height: 40 nm
  side_width: 47 nm
  fin_spacing: 46 nm
  oxide: 1 nm
  fin_top_width: 8 nm
  fin_bottom_width: 12 nm
  liner: 10 nm
  fill_resistivity: 2.4e-7    # Ω·m: 24 µΩ·cm. Thin films, far above the paper's bulk values
  liner_resistivity: 5.2e-6   # 520 µΩ·cm

reference: {gate_length: 20 nm, finger_width: 704 nm, fingers: 128}   # as wide as 8 fins

channel:
  threshold: 0.38 V
  oxide: 1.2 nm
  mobility: 0.018
  mobility_loss: 0.5
  saturation_velocity: 9e4
  slope: 1.1
  body_effect: 0.01
  dibl: 0.04
  length_modulation: 0.1
  elmore: 5
  gm_delay: 0.3
  gate_leakage: 1000

overlap: 38 fF

leads:
  gate_sheet: 4 Ohm           # only of planar devices
  gate_extension: 0.1 um
  gate_contact: 0.15 Ohm      # with one contact a finger; half of it with two
  rd: 0.9 Ohm
  rs: 0.8 Ohm
  lg: 6 pH
  ld: 4 pH
  ls: 2 pH

substrate:
  cjd: 18 fF
  pb: 0.8 V
  mj: 0.3
  rbk: 300 Ohm
  rbk_length_power: 0.2
  rbk_per_vds: 0.05
  cbk: 10 fF
  cbk_per_vds: 0.05
  cbk_per_vbs: 0.1

pads:
  c1: 16 fF
  c2: 17 fF
  loss: 8 Ohm
  c12: 0.8 fF
  r1: 0.6 Ohm
  l1: 26 pH
  r2: 0.65 Ohm
  l2: 28 pH
  r_ground: 0.12 Ohm
  l_ground: 4 pH
