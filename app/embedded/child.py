"""A supervised process."""

import os
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from app.processes import die_with_parent


class Child:
    """Start it from a thread that lives as long as it should: it dies with that thread."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        *,
        log_file: Path | None = None,
        stop_signal: int = signal.SIGTERM,
        death_signal: int = signal.SIGKILL,
        **options: Any,
    ) -> None:
        self.name, self.log_file = name, log_file
        self._command, self._options = command, options
        self._stop_signal, self._death_signal = stop_signal, death_signal
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self, **options: Any) -> None:
        parent_pid = os.getpid()

        def prepare() -> None:
            die_with_parent(parent_pid, self._death_signal)
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # with `stty tostop`, its first line of log would stop it

        output = os.open(self.log_file, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600) if self.log_file else None
        try:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # Ctrl-C reaches the supervisor alone, which stops the parts in order. In sessions of their own, Linux
                # would give each part an equal share of a core, however nice it is.
                process_group=0,
                preexec_fn=prepare,
                **self._options | options,
            )
        finally:
            if output is not None:
                os.close(output)

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.send_signal(self._stop_signal)

    def wait_or_kill(self, seconds: float) -> int | None:
        """Its exit code; None if it never started."""
        if self._process is None:
            return None
        try:
            return self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()

    def stop(self, seconds: float = 30) -> None:
        self.ask_to_stop()
        self.wait_or_kill(seconds)

    def last_words(self) -> str:
        """The end of its log, for an error message."""
        if self.log_file is None:
            return "Its messages are above."
        return "Its log ends:\n" + "\n".join(self.log_file.read_text(errors="replace").splitlines()[-8:])
