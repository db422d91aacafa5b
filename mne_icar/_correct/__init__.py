"""What is subtracted from the data, once the components are chosen."""
