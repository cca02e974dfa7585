"""The models of antenna and range that the joint fit can use, and their solver."""
