"""What a model decides in new situations, and the derivatives of that."""
