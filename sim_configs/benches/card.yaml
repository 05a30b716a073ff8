# The simulated bench of the example `card`. For real instruments, `labauto init` writes a bench to edit.
provider: sim
options:
  wafer: bulk    # its equations are not BSIM4's, as silicon's are not
