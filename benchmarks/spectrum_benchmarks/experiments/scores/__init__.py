"""Named tasks, and the reference scores that a paper can cite beside its own."""
