"""The fast half of control: each call's limits, fitted to the meters with no worker. Start at `controller`."""
