"""The exact power flow of a load, and tangent planes of the limits that it meets."""
