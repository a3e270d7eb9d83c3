"""The chargers' side of dispatch: an example management system, and simulated chargers with cars to try it on.

It needs the extra `live`, and speaks to the service over HTTP alone.
"""
