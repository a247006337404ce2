"""Running commands, waiting and failing, for the checks in this folder."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[2]
# Only a hang should reach this, however busy the machine.
PATIENCE_SECONDS = 300
# The caller's own SONIK_* settings could point a check at a real cluster.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("SONIK_")}

T = TypeVar("T")


class CheckError(Exception):
    """Something is not as it must be."""


def expect(found: object, wanted: object, what: str) -> None:
    if found != wanted:
        raise CheckError(f"{what}: expected {wanted!r}, found {found!r}")


def attempt(*command: str | Path, env: Mapping[str, str] = ENVIRONMENT) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        env=env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
        check=False,
    )


def run(*command: str | Path, env: Mapping[str, str] = ENVIRONMENT) -> str:
    """The standard output of a command that must succeed."""
    done = attempt(*command, env=env)
    if done.returncode != 0:
        raise CheckError(f"`{' '.join(map(str, command))}` exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def until(what: str, look: Callable[[], T | None]) -> T:
    """The first true value of `look`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if found := look():
            return found
        time.sleep(0.05)
    raise CheckError(f"gave up waiting for {what}")


def passed(what: str) -> None:
    print(f"ok: {what}", flush=True)
