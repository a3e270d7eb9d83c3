"""The only way in which a bus learns anything of another: messages along a branch, which are counted here."""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel


class Links:
    """Messages are arrays of value x bus x period."""

    def __init__(self, parent: Ints) -> None:
        self._parent = parent
        self.values_sent = 0

    def down(self, messages: Floats) -> Floats:
        """What each bus receives from its parent; 0 at a PCC."""
        received = np.zeros_like(messages)
        self.values_sent += _deliver(self._parent, messages, received, True)
        return received

    def up(self, messages: Floats) -> Floats:
        """The sum of what each bus receives from its children."""
        received = np.zeros_like(messages)
        self.values_sent += _deliver(self._parent, messages, received, False)
        return received


@lean_kernel
def _deliver(parent: Ints, messages: Floats, received: Floats, downwards: bool) -> int:
    count = 0
    for value in range(len(messages)):
        for i, above in enumerate(parent):
            sender, receiver = (above, i) if downwards else (i, above)
            for t in range(messages.shape[2] if above >= 0 else 0):
                received[value, receiver, t] += messages[value, sender, t]
                count += 1
    return count
