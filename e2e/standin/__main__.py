"""python -m standin -f dataplaneapi.yaml --host 127.0.0.1 --port 5555"""

import signal
import sys
import threading

from standin import settings
from standin.api import Api
from standin.controls import Controls
from standin.server import Server


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    api, controls = Api(settings.load()), Controls()
    for scheme in api.settings.listeners:
        threading.Thread(target=Server(scheme, api, controls).serve_forever, daemon=True).start()
    signal.pause()


if __name__ == "__main__":
    main()
