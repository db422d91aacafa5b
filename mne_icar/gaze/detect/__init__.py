"""Finding saccades and blinks, in gaze or without it. Internal."""
