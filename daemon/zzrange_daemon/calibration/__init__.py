"""What the radios add to a measurement: learning it, storing it and taking it out."""
