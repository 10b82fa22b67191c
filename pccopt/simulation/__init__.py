"""Closed-loop simulation of any system: its result and storage, benchmarks, Gymnasium."""
