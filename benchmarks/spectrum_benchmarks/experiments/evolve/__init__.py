"""Lets a whole population learn, and says where it ends."""
