"""How an order gets from the operator to the bridges, and its answers back."""
