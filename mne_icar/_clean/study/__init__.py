"""Cleaning many recordings into one folder, resumably."""
