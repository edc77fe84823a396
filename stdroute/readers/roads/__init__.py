"""What the formats of road networks share."""
