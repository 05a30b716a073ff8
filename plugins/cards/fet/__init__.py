"""What the card of any FET needs, whose model follows the data and knows no process."""
