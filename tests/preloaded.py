"""What the fork server of `tests.forks` loads once: all that an API or a worker would load at each start."""

import os

from app.processes import die_with_parent, loading

die_with_parent(os.getppid())
with loading():
    import app.api.server
    import app.embedded.stack  # noqa: F401
    import workers.main  # noqa: F401
    from app import planning

    planning.warm_up()
