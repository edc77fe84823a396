"""What information is worth when many travellers have it, and so change the traffic."""
