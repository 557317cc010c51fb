"""The process of a local Prefect server: `python -m ... embedded|full PORT`.

It prints its port once it accepts requests, and stops when its standard input closes. That also
happens when the parent is killed, so no server is ever left behind.
"""

import gc
import os
import socket
import sys
import threading

from .settings import unless_set


def main(mode: str, port: int) -> None:
    listener = socket.create_server(("127.0.0.1", port))
    port = listener.getsockname()[1]
    # The web interface is told where the API is through these.
    os.environ["PREFECT_SERVER_API_HOST"] = "127.0.0.1"
    os.environ["PREFECT_SERVER_API_PORT"] = str(port)
    # By default any web page open in the user's browser could call the API.
    own_pages = f"http://127.0.0.1:{port},http://localhost:{port}"
    os.environ.update(unless_set({"PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": own_pages}))
    gc.disable()  # Collections during Prefect's imports free next to nothing.

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers on a new PREFECT_HOME would race in the database's migrations.
            with FileLock(get_current_settings().home / "trimtab-start.lock"):
                await super().startup(sockets)
            gc.freeze()
            gc.enable()
            if self.started:
                os.write(sys.stdout.fileno(), f"{port}\n".encode())
                os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    app = create_app(ephemeral=mode == "embedded", final=True)
    server = Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run([listener])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
