"""What the jobs of each study compute. The modules one level up choose and report them."""
