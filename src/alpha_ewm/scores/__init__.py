"""Each row's doubly robust scores, and the welfare of a rule that they give."""
