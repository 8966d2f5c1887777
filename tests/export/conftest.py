import os
import shutil
import subprocess
from glob import glob
from tempfile import TemporaryDirectory

import pytest

from tests.slow.processes import free_port


@pytest.fixture(scope="session")
def postgres():
    import psycopg

    folder = os.path.dirname(
        shutil.which("pg_ctl") or max(glob("/usr/lib/postgresql/*/bin/pg_ctl"), default="")
    )
    if not folder:
        pytest.skip("PostgreSQL is not installed")
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()  # it refuses to be root
    with TemporaryDirectory() as data:
        if user:
            shutil.chown(data, user)

        def control(*words):
            subprocess.run(
                [f"{folder}/pg_ctl", "-D", data, "-s", *words], check=True, user=user, cwd=data
            )

        control("init", "-o", "--auth=trust --username=test --encoding=UTF8 --locale=C --no-sync")
        control("start", "-l", f"{data}/log", "-o", f"-h 127.0.0.1 -p {port} -k {data}")
        try:
            with psycopg.connect(
                host="127.0.0.1", port=port, user="test", dbname="postgres"
            ) as connection:
                yield connection
        finally:
            control("stop", "-m", "immediate")
