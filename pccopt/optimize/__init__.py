"""QP and NLP solvers that know nothing of control."""
