# The case of Lee, Kwon and Kim (2014). A key that is left out has the value shown here.
gate_length: 20 nm
gate_height: 84 nm
fin_height: 40 nm
side_width: 47 nm         # of the gate, beside each outer fin
fin_spacing: 46 nm        # the gap between two fins' oxides, at their feet
oxide: 1 nm
fin_top_width: 8 nm
fin_bottom_width: 12 nm
liner: 10 nm              # the thickness of the work-function metal
fill_resistivity: 5.7 uOhm*cm
liner_resistivity: 30 uOhm*cm
