"""Machine code from numerical Python, by Numba. The same source also runs interpreted."""
