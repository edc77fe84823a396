"""What the formats of observed travel times and speeds share."""
