"""The protocol of arXiv:2603.05492: its mathematics, two experiments and two analyses."""
