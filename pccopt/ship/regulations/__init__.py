"""The EU ETS, CII, FuelEU Maritime and the IMO Net-Zero Framework, from dated data."""
