"""The Radau step as machine code, with one sample in each lane of the vector registers."""
