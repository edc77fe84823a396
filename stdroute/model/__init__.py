"""Networks and the generators that draw them."""
