"""Commands that run the service or one of its parts."""

import os
import signal
import socket
import time
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import DataDir, console, explain_postgres_errors, load_settings
from app.logs import configure_logging
from app.processes import loading

commands = typer.Typer()

Host = Annotated[str | None, typer.Option(help="Any but loopback needs an API key.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="0 takes a free one.", show_default="8000")]


def stop_on_signals() -> None:
    """Make SIGTERM and a closed terminal unwind the program as Ctrl-C does."""
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)


@commands.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    workers: Annotated[int | None, typer.Option(help="How many jobs run at once.", show_default="2")] = None,
) -> None:
    """Run the API and workers, with embedded Postgres and Redis unless PEV_DATABASE_URL and PEV_REDIS_URL are set."""
    from app.embedded.stack import running_stack

    settings = load_settings(host=host, port=port, data_dir=data_dir, workers=workers)
    configure_logging(settings.log_level)
    stop_on_signals()
    with running_stack(settings) as stack:
        try:
            stack.wait_until_ready(settings.workers > 0)
            console.print(f"Ready at {stack.url} (API docs at {stack.url}/docs). Ctrl-C stops it.", soft_wrap=True)
            while True:
                stack.supervise()
                time.sleep(0.5)
        except KeyboardInterrupt:
            console.print(f"Stopping. Running jobs get {settings.drain_seconds:g} s to finish.")


@commands.command()
def api(
    host: Host = None,
    port: Port = None,
    descriptor: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,  # bound by `serve`
) -> None:
    """Run the API alone, on the servers of PEV_DATABASE_URL and PEV_REDIS_URL."""
    settings = load_settings(host=host, port=port)
    configure_logging(settings.log_level)
    with loading():
        from app.api.server import run_api
        from app.embedded.sockets import bind

    listener = bind(settings.host, settings.port) if descriptor is None else socket.socket(fileno=descriptor)
    with explain_postgres_errors():
        run_api(settings, listener)


@commands.command()
def worker(
    common: Annotated[bool, typer.Option("--common-kernels", hidden=True)] = False,  # for the demo's one job
) -> None:
    """Run one worker, on the servers of PEV_DATABASE_URL and PEV_REDIS_URL."""
    settings = load_settings()
    configure_logging(settings.log_level)
    # Numba caches kernels beside their source, or else in the user's cache folder.
    if not any(os.access(folder, os.W_OK) for folder in (Path(__file__).parent, Path.home())):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(settings.data_dir / "kernels"))
    with loading():
        from app.planning import preload
        from workers.main import run_worker

    run_worker(settings, preload.warm_up_common if common else preload.warm_up)
