"""Members and their weights: how they are perturbed, ranked and summarized."""
