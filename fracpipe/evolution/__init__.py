"""Diffusion with sources, losses and reactions: the model, its time steps, and its steady state."""
