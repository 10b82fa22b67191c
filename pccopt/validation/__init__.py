"""The physics against measured data, and the fit of its coefficients to them."""
