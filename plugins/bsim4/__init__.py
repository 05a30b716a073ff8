"""The extracted gate network in front of a BSIM4 core, after Choi, Baek, Kang and Jeong."""
