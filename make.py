"""Sets MPCM up in a virtual environment, then runs, tests or checks it.

This needs only the standard library, and the Makefile merely calls it. Python 3.6 must still be
able to load this file, to tell its user what is needed: hence the quoted annotations.
"""

import argparse
import ast
import contextlib
import hashlib
import importlib.util
import os
import platform
import signal
import subprocess
import sys
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
WINDOWS = sys.platform == "win32"
PINS, TOOL_PINS = ROOT / "requirements.txt", ROOT / "requirements-dev.txt"
SOURCES = (ROOT / "mpcm_core", ROOT / "app")

# The Pythons for which every pinned package has a wheel.
OLDEST, NEWEST, NEWEST_ON_INTEL_MACS = (3, 11), (3, 14), (3, 13)

# These are installed first, so that the solvers can compile while the rest installs.
SOLVER_PACKAGES = ("cachetools", "llvmlite", "numba", "numpy", "scipy", "tomli-w")
COMPILE = ("-m", "mpcm_core.methods.compiling")
FIRST_CURVE = ("--no-estimate", "mpcm")

BENCHMARKS = (
    "collocation",
    "galerkin",
    "stochastic",
    "slider",
    "sweep",
    "data",
    "fitting",
    "places",
    "load",
    "network",
    "first_start",
)
# Each module stays in one process with its fixtures, in the order that tests/conftest.py gives.
IN_PARALLEL = ("-n", "logical", "--maxprocesses=8", "--dist=loadfile", "--no-loadscope-reorder")

# uv reads none of pip's settings. These are the variables that tell it the same.
UV_VARIABLES = {
    "index-url": "UV_INDEX_URL",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "trusted-host": "UV_INSECURE_HOST",
    "constraint": "UV_CONSTRAINT",
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
}
# With one of these set, pip does the installing.
PIP_ONLY = ("no-index", "proxy", "no-binary", "require-hashes", "keyring-provider")


def check_python(version: "tuple[int, int]", system: str, machine: str) -> None:
    intel_mac = (system, machine) == ("darwin", "x86_64")
    newest = NEWEST_ON_INTEL_MACS if intel_mac else NEWEST
    if not OLDEST <= version <= newest:
        low, high, found = ("{}.{}".format(*each) for each in (OLDEST, newest, version))
        python = f"py -{high}" if system == "win32" else f"python{high}"
        sys.exit(
            f"MPCM needs Python {low} to {high}{' on an Intel Mac' if intel_mac else ''}, "
            f"and this is {found}. Use another, as in: {python} make.py run"
        )


def uv_settings(pip_config: str) -> "dict[str, str] | None":
    """Variables that make uv follow the output of `pip config list`, or None if it cannot."""
    listed = dict(line.split("=", 1) for line in pip_config.splitlines() if "=" in line)
    settings = {
        key[len(section) :]: ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")  # the last one wins
        for key, value in listed.items()
        if key.startswith(section)
    }
    if any(name in settings for name in PIP_ONLY):
        return None
    variables = {"UV_INDEX_STRATEGY": "unsafe-best-match"}  # look in every index, as pip does
    for name, variable in UV_VARIABLES.items():
        value = settings.get(name, "").strip()
        if value and name.endswith("cert"):
            variables[variable] = value
        elif value:
            variables[variable] = ("," if name == "find-links" else " ").join(value.split())
    return variables


def call(*command: "str | Path") -> None:
    """Run a command in the checkout, and end with its status if it fails."""
    status = subprocess.call(command, cwd=ROOT)
    if status:
        sys.exit(status)


def in_background(*command: "str | Path") -> None:
    """Get ahead with work that the server would otherwise do, and whose failure it would report."""
    subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def succeeds(*command: "str | Path") -> bool:
    return subprocess.run(command, capture_output=True).returncode == 0


class Environment:
    """A virtual environment, which is filled by uv, or by pip where uv does not work."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = self.program("python")
        self._uv: Path | None = None
        self._uv_settings: dict[str, str] = {}

    def program(self, name: str) -> Path:
        return self.folder / (f"Scripts/{name}.exe" if WINDOWS else f"bin/{name}")

    def install(self, *, tools: bool = False, compile_first_method: bool = False) -> None:
        """Install whatever has changed since the last time."""
        stamp = self.folder / (".developing" if tools else ".installed")
        pins = TOOL_PINS if tools else PINS
        wanted = _fingerprint(pins)
        if self.python.exists() and stamp.exists() and stamp.read_text() == wanted:
            return
        self.create()
        if compile_first_method:  # A core is idle while uv is fetched.
            in_background(self.python, "-m", "compileall", *SOURCES)
        self.fetch_uv()
        if compile_first_method:
            self.add("--constraint", PINS.name, *SOLVER_PACKAGES)
            in_background(self.python, *COMPILE, *FIRST_CURVE)
        self.add("--requirement", pins.name, _pin("pip"), "--editable", ".")
        stamp.write_text(wanted)
        (self.folder / ".installed").write_text(_fingerprint(PINS))

    def create(self) -> None:
        if not self.python.exists():
            check_python(sys.version_info[:2], sys.platform, platform.machine())
            venv.create(self.folder, symlinks=not WINDOWS)
        print(f"Installing MPCM into {self.folder}.", flush=True)

    def fetch_uv(self) -> None:
        """Have `add` use uv, if it is to be had and can follow pip's settings."""
        # Borrowing this Python's pip is seconds quicker than giving the environment its own.
        borrowed = importlib.util.find_spec("pip") is not None
        pip = [sys.executable, "-m", "pip"] if borrowed else self._own_pip()
        config = subprocess.run([*pip, "config", "list"], capture_output=True, text=True)
        settings = None if config.returncode else uv_settings(config.stdout)
        if settings is None:
            return
        home = self.folder / "uv"
        if not _uv_in(home):
            fetch = ["install", "--no-compile", "--disable-pip-version-check", "--no-user"]
            succeeds(*pip, *fetch, "--target", home, _pin("uv"))
        self._uv, self._uv_settings = _uv_in(home), settings

    def _own_pip(self) -> "list[str]":
        pip = [str(self.python), "-m", "pip"]
        if not (
            succeeds(*pip, "--version") or succeeds(self.python, "-m", "ensurepip", "--default-pip")
        ):
            sys.exit("This Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")
        return pip

    def add(self, *what: str) -> None:
        # Bytecode is left for Python to write, which it does only for the modules that are used.
        arguments = ["install", "--quiet", "--no-deps", *what]
        if self._uv:
            command = [str(self._uv), "pip", *arguments, "--python", str(self.python)]
            env = {**self._uv_settings, **os.environ}
            with contextlib.suppress(OSError):
                if subprocess.call(command, cwd=ROOT, env=env) == 0:
                    return
            print("uv could not install, so pip takes over. It is slower.", flush=True)
            self._uv = None
        call(*self._own_pip(), *arguments, "--no-compile", "--disable-pip-version-check")


def _fingerprint(pins: Path) -> str:
    parts = (os.fsencode(ROOT), (ROOT / "pyproject.toml").read_bytes(), pins.read_bytes())
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _pin(name: str) -> str:
    return next(line for line in TOOL_PINS.read_text().splitlines() if line.startswith(f"{name}=="))


def _uv_in(home: Path) -> "Path | None":
    return next(home.glob("*/uv.exe" if WINDOWS else "bin/uv"), None)


def run(env: Environment, arguments: "Sequence[str]") -> None:
    """Serve the dashboard. Arguments go to `mpcm serve`."""
    env.install(compile_first_method=True)
    command = [str(env.program("mpcm")), "serve", *arguments]
    if not WINDOWS:
        os.execv(command[0], command)
    # Windows cannot replace a process. Ctrl+C reaches the server too, so wait for it to stop.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def install(env: Environment, arguments: "Sequence[str]") -> None:
    """Install the library and the mpcm command."""
    env.install()
    if sys.flags.dont_write_bytecode:  # then later commands will not write it either
        succeeds(env.python, "-m", "compileall", "-qq", "-j0", env.folder, *SOURCES)


def develop(env: Environment, arguments: "Sequence[str]") -> None:
    """Install the test tools and a browser too, and compile the solvers."""
    env.install(tools=True)
    call(env.python, "tests/install_tools.py")
    call(env.python, *COMPILE, "--places")


def test(env: Environment, arguments: "Sequence[str]") -> None:
    """Run the tests on every core. Arguments go to pytest."""
    develop(env, ())
    if WINDOWS:  # where the tests would otherwise read the project's files as cp1252
        os.environ["PYTHONUTF8"] = "1"
    call(env.python, "-m", "pytest", *IN_PARALLEL, *arguments)


def quick(env: Environment, arguments: "Sequence[str]") -> None:
    """Run a few tests of every layer: those in tests/quick.txt."""
    test(env, ["@tests/quick.txt", *arguments])


def lint(env: Environment, arguments: "Sequence[str]") -> None:
    """Check the style, the types and the direction of imports."""
    env.install(tools=True)
    call(env.program("ruff"), "check", ".")
    call(env.program("ruff"), "format", "--check", ".")
    call(env.program("lint-imports"), "--no-logo")
    call(env.program("mypy"))


def benchmarks(env: Environment, arguments: "Sequence[str]") -> None:
    """Run every benchmark, or those that are named."""
    develop(env, ())
    statuses = [
        subprocess.call([env.python, "-m", f"benchmarks.{name}"], cwd=ROOT)
        for name in arguments or BENCHMARKS
    ]
    sys.exit(any(statuses))


def pins(env: Environment, arguments: "Sequence[str]") -> None:
    """Pin the newest versions that pyproject.toml allows, for every Python and system."""
    env.install(tools=True)
    resolve = [str(env.program("uv")), "pip", "compile", "pyproject.toml", "--upgrade", "--quiet"]
    resolve += ["--universal", "--python-version={}.{}".format(*OLDEST)]
    resolve += ["--no-header", "--no-annotate"]
    call(*resolve, "--output-file", PINS)
    tools = ["requirements-dev.in", "--extra=cluster", "--constraint", PINS.name]
    call(*resolve, *tools, "--output-file", TOOL_PINS)


COMMANDS = {
    each.__name__: each for each in (run, install, develop, test, quick, lint, benchmarks, pins)
}


def main(words: "Sequence[str] | None" = None) -> None:
    parser = argparse.ArgumentParser(
        description="\n".join(f"{name:12}{each.__doc__}" for name, each in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--venv", type=Path, default=ROOT / ".venv", help="where to install")
    parser.add_argument("command", choices=COMMANDS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    chosen = parser.parse_args(words)
    # Nothing is compiled to bytecode while installing, so the first import has to keep it.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    try:
        COMMANDS[chosen.command](Environment(chosen.venv.absolute()), chosen.arguments)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
