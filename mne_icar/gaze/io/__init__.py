"""Reading eye trackers' files. Internal."""
