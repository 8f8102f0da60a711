"""What the analyses share: the disease-free state, shooting, derivatives and matrices."""
