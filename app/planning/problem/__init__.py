"""A scenario as arrays: who could charge where and when, and the limits on that.

Power is in MW, time in slots from the horizon's start, and energy in MW·slots.
"""
