"""The incentive-compatibility benchmark: who can gain, how, by how much, and how surely."""
