"""What deploy/validate checks."""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from support import ROOT, CheckError, attempt, expect, passed, run

KUBERNETES_VERSIONS = ["1.30", "1.37"]
INSTALLED_BINARY = "/usr/local/bin/sonik"

Check = Callable[[Path, Path], None]
# A file, a piece of it, what breaks that piece, and what the complaint must then hold.
Breakage = tuple[str, str, str, str]

BROKEN_MANIFESTS: list[Breakage] = [
    ("workers.yaml", "readinessProbe", "readynessProbe", "readynessProbe"),
    ("coordinator.yaml", "containerPort: 7400", "containerPort: grpc", "integer"),
    ("workers.yaml", "apps/v1", "apps/v9", "apps/v9"),
    ("settings.env", "SONIK_MUTUAL_TLS", "SONIK_MUTUAL_SSL", "SONIK_MUTUAL_SSL"),
]
BROKEN_UNITS: list[Breakage] = [
    ("sonik-worker.service", "ProtectSystem", "ProtectSistem", "ProtectSistem"),
    ("sonik-coordinator.service", "RestartSec=5", "RestartSec=soon", "soon"),
    ("worker.env", "SONIK_ADVERTISE", "SONIK_STATE", "SONIK_STATE"),
]


def check_manifests(folder: Path, sonik: Path) -> None:
    rendered = folder / "rendered.yaml"
    rendered.write_text(run("kubectl", "kustomize", folder))
    versions = [f"--kubernetes-version={version}" for version in KUBERNETES_VERSIONS]
    expect_silence("kubernetes-validate", "--strict", "--quiet", *versions, rendered)
    check_variables(sonik, "coordinator", folder / "coordinator.yaml", folder / "settings.env")
    check_variables(sonik, "worker", folder / "workers.yaml", folder / "settings.env")


def check_units(folder: Path, sonik: Path) -> None:
    if not shutil.which("systemd-analyze"):
        raise CheckError("systemd-analyze is not on the PATH: it is in Debian's package systemd")
    units = sorted(folder.glob("*.service"))
    for unit in units:
        # systemd-analyze insists that the program exists.
        unit.write_text(unit.read_text().replace(INSTALLED_BINARY, f'"{sonik}"'))
    expect_silence("systemd-analyze", "verify", "--recursive-errors=no", *units)
    check_variables(sonik, "coordinator", folder / "sonik-coordinator.service")
    check_variables(sonik, "worker", folder / "sonik-worker.service", folder / "worker.env")


def check_variables(sonik: Path, command: str, *files: Path) -> None:
    """No schema knows sonik's variables, and sonik takes no notice of a misspelt one."""
    variable = re.compile(r"SONIK_[A-Z_]+")
    known = set(variable.findall(run(sonik, command, "--help")))
    for file in files:
        unknown = sorted(set(variable.findall(file.read_text())) - known)
        expect(unknown, [], f"the variables in {file.name} that `sonik {command}` does not read")


def expect_silence(*command: str | Path) -> None:
    """Both validators exit with 0 after a mere warning, such as of an unknown kind or key."""
    done = attempt(*command)
    if done.returncode != 0 or done.stdout or done.stderr:
        raise CheckError(f"{command[0]} exited with {done.returncode}: {done.stdout}{done.stderr}")


def check_copy(check: Check, folder: Path, sonik: Path, breakage: Breakage | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(folder, Path(scratch) / folder.name))
        if breakage:
            name, piece, broken, _ = breakage
            (copy / name).write_text((copy / name).read_text().replace(piece, broken))
        check(copy, sonik)


def check_folder(check: Check, name: str, sonik: Path, breakages: list[Breakage]) -> None:
    check_copy(check, ROOT / name, sonik)
    passed(f"{name} is valid")
    for breakage in breakages:
        file, _, broken, complaint = breakage
        try:
            check_copy(check, ROOT / name, sonik, breakage)
        except CheckError as error:
            expect(complaint in str(error), True, f"whether {complaint!r} is in {error!r}")
            passed(f"{file} with `{broken}` is rejected")
        else:
            raise CheckError(f"{file} with `{broken}` was accepted")


def main(sonik: Path) -> None:
    check_folder(check_manifests, "deploy/kubernetes", sonik, BROKEN_MANIFESTS)
    check_folder(check_units, "deploy/systemd", sonik, BROKEN_UNITS)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]).resolve())
    except (CheckError, OSError) as error:
        sys.exit(f"failed: {error}")
