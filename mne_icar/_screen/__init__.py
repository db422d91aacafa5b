"""What in a recording cannot be trusted."""
