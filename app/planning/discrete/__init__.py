"""From divisible vehicles and amperes to whole ones: who goes where, and setpoints that chargers take."""
