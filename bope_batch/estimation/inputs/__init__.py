"""What a caller passes, checked and turned into arrays. Start at `arguments`."""
