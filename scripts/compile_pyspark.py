"""Adds bytecode to this environment's pyspark.zip.

Every driver and worker that Spark starts imports from there, and would spend 2 s compiling it.
"""

import py_compile
import shutil
import sysconfig
import tempfile
import zipfile
from pathlib import Path


def add_bytecode(archive: Path) -> None:
    with tempfile.TemporaryDirectory(dir=archive.parent) as folder:
        copy = shutil.copy(archive, folder)  # since uv links the original to its cache
        with zipfile.ZipFile(copy, "a") as files:
            names = set(files.namelist())
            for name in sorted(names):
                if name.endswith(".py") and "/tests/" not in name and f"{name}c" not in names:
                    compiled = py_compile.compile(
                        files.extract(name, folder),
                        dfile=f"{archive}/{name}",
                        doraise=True,
                        invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH,
                    )
                    files.write(str(compiled), f"{name}c")
        Path(copy).replace(archive)


if __name__ == "__main__":
    add_bytecode(Path(sysconfig.get_path("purelib"), "pyspark/python/lib/pyspark.zip"))
