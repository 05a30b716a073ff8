# Multi-finger bulk MOSFETs of an invented 0.13 um process. Their circuit is `bulk-rc`.
polarity: auto                # n, p, or auto: whichever the plan's biases are meant for

# Capacitances and resistances below are those of this device, and scale from it.
# It also supplies any geometry that a plan leaves out.
reference: {gate_length: 130 nm, finger_width: 5 um, fingers: 16}

channel:
  threshold: 0.42 V           # mirrored for p; moved into the sweep for a depletion plan
  oxide: 2.9 nm
  mobility: 0.032             # m²/Vs
  mobility_loss: 0.45         # per volt of overdrive
  saturation_velocity: 7.5e4  # m/s
  slope: 1.25                 # the subthreshold slope factor n
  body_effect: 0.28           # √V
  dibl: 0.035                 # threshold lost per volt of Vds; falls as length^1.5
  length_modulation: 0.11     # per volt; falls as √length
  elmore: 5                   # ri = 1/(elmore·gm) in saturation
  gm_delay: 0.3               # tau, as a share of the transit time
  gate_leakage: 150           # A/m² at 1 V; DC only

overlap: 29 fF                # in each of cgs and cgd

leads:
  gate_sheet: 4.5 Ohm         # per square
  gate_extension: 0.4 um
  gate_contact: 1.4 Ohm       # of all fingers together
  rd: 1.9 Ohm
  rs: 1.3 Ohm
  lg: 8.5 pH                  # the inductances are the same for every device
  ld: 6 pH
  ls: 2.2 pH

substrate:
  cjd: 78 fF                  # at zero bias; falls as (1 + (Vds − Vbs)/pb)^mj
  pb: 0.82 V
  mj: 0.37
  rbk: 115 Ohm
  rbk_length_power: 0.35      # rises with length
  rbk_per_vds: 0.06           # and slightly with Vds
  cbk: 32 fF                  # falls as 1/length
  cbk_per_vds: 0.07           # and slightly with Vds
  cbk_per_vbs: 0.16           # rises with reverse Vbs

# gate_network: {rgp: 3.5 Ohm, cgp: 4 pF}     # makes the circuit `bulk-gate-network`; scales with gate area
# fixed: {ri: 0, tau: 0}                      # pins small-signal elements, in SI units, at every bias

pads:
  c1: 24 fF                   # each pad to ground, in series with `loss`
  c2: 26 fF
  loss: 14 Ohm
  c12: 1.1 fF
  r1: 0.7 Ohm                 # the lines from the pads to the device
  l1: 34 pH
  r2: 0.8 Ohm
  l2: 37 pH
  r_ground: 0.15 Ohm
  l_ground: 5 pH
