"""The whole job of `clean`, and what is written about it."""
