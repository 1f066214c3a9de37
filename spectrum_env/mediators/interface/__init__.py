"""What every mediator is given and must return, and how its options are set and stored."""
