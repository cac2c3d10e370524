"""Monte Carlo over states and trajectories."""
