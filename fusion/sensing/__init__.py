"""What a sensor gives: its bytes as frames, placed in time, with repeats told from news."""
