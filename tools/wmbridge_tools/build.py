"""Compiling the firmware and its board libraries to `.mpy`."""

import functools
import hashlib
import importlib.metadata
import importlib.util
import os
import platform
import subprocess
import tempfile
from pathlib import Path

import mpy_cross
import wmbridge.boards
from platformdirs import user_cache_path

import wmbridge
from wmbridge_tools import UserError

_DESKTOP_ARCH = {"x86_64": "x64", "AMD64": "x64"}


def main_py() -> Path:
    """Return the board's `main.py`, from an installed wheel or from a checkout."""
    installed = Path(__file__).parent / "firmware_root" / "main.py"
    return installed if installed.exists() else Path(wmbridge.__file__).parent.parent / "main.py"


def sources() -> dict[str, Path]:
    """Map each path below the board's `/lib` to its source file."""
    firmware = Path(wmbridge.__file__).parent
    files = {f"wmbridge/{path.relative_to(firmware).as_posix()}": path for path in firmware.rglob("*.py")}
    for path in Path(wmbridge.boards.__file__).parent.glob("*.py"):
        if path.name != "manifest.py":
            files[f"wmbridge/boards/{path.name}"] = path
    microdot = importlib.util.find_spec("microdot")
    if microdot is None or microdot.origin is None:
        raise UserError("the microdot package is missing; install wmbridge again")
    for name in ("__init__.py", "microdot.py"):
        files[f"microdot/{name}"] = Path(microdot.origin).with_name(name)
    return dict(sorted(files.items()))


def desktop_arch() -> str | None:
    """Return mpy-cross's name for this computer's processor, or None if it has no native emitter."""
    return _DESKTOP_ARCH.get(platform.machine())


@functools.cache
def _compiler_version() -> str:
    return importlib.metadata.version("mpy-cross")


def compile_file(name: str, source: Path, arch: str | None) -> bytes:
    """Return the `.mpy` of one file. Results are cached by content, since a build has about a hundred files."""
    options = ["-s", name] + ([f"-march={arch}"] if name.endswith("_viper.py") else [])
    recipe = repr((_compiler_version(), options)).encode() + source.read_bytes()
    cached = user_cache_path("wmbridge") / (hashlib.sha256(recipe).hexdigest() + ".mpy")
    if cached.exists():
        return cached.read_bytes()
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "out.mpy")
        compiler = mpy_cross.run(*options, "-o", str(output), str(source), stderr=subprocess.PIPE, text=True)
        _, errors = compiler.communicate()
        if compiler.returncode:
            raise UserError(f"mpy-cross cannot compile {source}:\n{errors}")
        compiled = output.read_bytes()
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        draft = cached.with_suffix(f".{os.getpid()}")
        draft.write_bytes(compiled)
        draft.replace(cached)
    except OSError:
        pass  # a read-only home only makes the next build slower
    return compiled


def compiled_files(arch: str | None) -> dict[str, bytes]:
    """Map each path below `/lib` to its content. Without an `arch`, the plain twins of `*_viper.py` serve."""
    return {
        name.removesuffix(".py") + ".mpy": compile_file(name, source, arch)
        for name, source in sources().items()
        if arch or not name.endswith("_viper.py")
    }


def write_files(folder: Path, files: dict[str, bytes]) -> Path:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def build(folder: Path, arch: str | None) -> Path:
    """Fill `folder` with the whole compiled firmware."""
    return write_files(folder, compiled_files(arch))
