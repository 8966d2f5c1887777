"""What a decision needs beyond the class: the alternatives, the novelty and the reasons."""
