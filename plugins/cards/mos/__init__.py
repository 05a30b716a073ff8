"""What only a MOSFET's card needs."""
