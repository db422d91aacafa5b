"""Reading, synchronising and annotating gaze. Internal."""
