"""Power and error rates: by simulation, or on a log of real tests."""
