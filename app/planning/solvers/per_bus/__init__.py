"""The decentralised solver, in which every bus is a block that talks to its neighbours only."""
