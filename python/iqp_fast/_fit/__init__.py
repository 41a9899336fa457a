"""`fit`: one objective from many noisy decisions."""
