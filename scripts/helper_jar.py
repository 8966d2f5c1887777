"""Compiles ldaspark/files/FileServer.java into the jar beside it, to the same bytes every time.

scripts/jars compiler && .venv/bin/python -m scripts.helper_jar
"""

import io
import os
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pyspark

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "ldaspark" / "files" / "FileServer.java"
JAR = SOURCE.with_suffix(".jar")


def compiled() -> bytes:
    """For Java 8, which Spark 3.5 still runs on."""
    (compiler,) = (ROOT / "build" / "jars" / "compiler").glob("*.jar")
    libraries = os.pathsep.join(map(str, Path(pyspark.__file__).parent.glob("jars/*.jar")))
    java = Path(os.environ["JAVA_HOME"], "bin", "java") if "JAVA_HOME" in os.environ else "java"
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as classes, zipfile.ZipFile(content, "w") as jar:
        options = ["-8", "-proc:none", "-nowarn", "-classpath", libraries, "-d", classes]
        subprocess.run([java, "-jar", compiler, *options, SOURCE], check=True)
        for file in sorted(Path(classes).rglob("*.class")):
            jar.writestr(zipfile.ZipInfo(file.relative_to(classes).as_posix()), file.read_bytes())
    return content.getvalue()


if __name__ == "__main__":
    JAR.write_bytes(compiled())
