"""Stands in for a user's compiled transistor model."""

# A conductance that follows the gate, and a gate capacitance. Its delay is proportional to capacitance/nf.
TOY = """`include "disciplines.vams"
module toy(d, g, s, b);
    inout d, g, s, b;
    electrical d, g, s, b;
    parameter integer type = 1;
    parameter real nf = 1, w = 1, c = 1e-15;
    analog begin
        I(d, s) <+ nf*1e-4*(1 + tanh(10*(type*V(g, s) - 0.4)))*V(d, s);
        I(g, s) <+ ddt(nf*c*V(g, s));
    end
endmodule
"""
TOY_CARDS = ".model n toy type=1\n.MODEL p toy (TYPE = -1\n* note\n+ c=1f)\n"
