"""SigMF recordings and exported waveforms: writing them, and replaying them as radios."""
