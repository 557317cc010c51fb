"""What a user states: objectives, costs, limits, and the answer that comes back."""
