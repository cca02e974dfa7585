"""The joint fit: models of the antenna's pattern and of the stray field, and their solver."""
