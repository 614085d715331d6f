"""Numbers and arithmetic as users type them."""
