"""A ship as its owner describes it: engines, fuels, auxiliary loads and prices."""
