"""Feeders that share no vehicle are separate problems. A large grid is planned in such parts."""
