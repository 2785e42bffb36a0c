"""What the readings of a leaked state show."""
