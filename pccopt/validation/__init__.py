"""Commands that fit the physics' coefficients to measured data, run with `python -m`."""
