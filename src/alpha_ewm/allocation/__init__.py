"""From a rule's decisions, an order and a limit to chances, and from chances to a draw."""
