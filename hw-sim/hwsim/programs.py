"""coldhop's own programs, run as a user would: the simulator imports none of their code."""

import csv
import json
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

COLDHOP = (sys.executable, "-P", "-m", "edge.cli")
ADD_THE_HUB = "pip install 'coldhop[hub]'"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class SimulationError(Exception):
    pass


def coldhop(*arguments: object) -> str:
    done = subprocess.run([*COLDHOP, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise SimulationError(done.stderr.strip())
    return done.stdout


def has_hub() -> bool:
    """Whether the `hub` extra is installed: without it, `coldhop hub` says how to add it."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            coldhop("hub", "enroll", "probe", "--db", Path(folder, "hub.db"))
        except SimulationError as error:
            if ADD_THE_HUB not in str(error):
                raise
            return False
    return True


def exported(db: Path | str) -> list[dict[str, str]]:
    return list(csv.DictReader(coldhop("export", "--db", db).splitlines()))


def wait_until(condition: Callable[[], T | None], what: str, timeout_s: float = 60.0) -> T:
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise SimulationError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return value


def fetch(url: str, document: object = None) -> Any:
    """GET, or POST a document."""
    body = None if document is None else json.dumps(document).encode()
    headers = {"Content-Type": "application/json", "Origin": url.partition("/api")[0]}
    with _DIRECT.open(urllib.request.Request(url, body, headers), timeout=30) as reply:
        return json.load(reply)


def stop(process: subprocess.Popen[Any]) -> int:
    process.terminate()
    try:
        return process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


class Hub:
    def __init__(self, db: Path | str, *flags: str) -> None:
        self.db, self._flags = db, flags
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.start()

    def start(self) -> None:
        arguments = "hub", "serve", "--db", str(self.db), "--listen", f"127.0.0.1:{self.port}"
        self.process = subprocess.Popen(
            [*COLDHOP, *arguments, *self._flags], stderr=subprocess.DEVNULL
        )
        try:
            wait_until(self._answers, "the hub to start")
        except BaseException:
            self.close()
            raise

    def enroll(self, name: str, *flags: str) -> str:
        return coldhop("hub", "enroll", name, "--db", self.db, *flags).strip()

    def close(self) -> None:
        stop(self.process)

    def _answers(self) -> bool:
        if self.process.poll() is not None:
            raise SimulationError(f"the hub stopped with exit code {self.process.returncode}")
        try:
            socket.create_connection(("127.0.0.1", self.port)).close()
        except OSError:
            return False
        return True
