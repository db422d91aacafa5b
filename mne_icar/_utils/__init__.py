"""Tools that every floor shares."""
