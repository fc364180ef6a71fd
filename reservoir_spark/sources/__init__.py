"""What a path holds: listing, format and dialect, counting and fetching."""
