"""How policies and trained models are asked for actions, and the users whom they control."""
