"""What all tables share: text, columns, numbers, timestamps and units."""
