"""Delimited tables with a sample a row, whoever wrote them. Internal."""
