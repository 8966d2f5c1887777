"""Runs HDFS and YARN on loopback, from Hadoop's own jars, until it is stopped.

    scripts/jars hadoop && .venv/bin/python -m scripts.yarn build/yarn

It starts a NameNode, two DataNodes, a ResourceManager and two NodeManagers, each as a process of
its own, with its log and its process id in the folder. Any program on this machine can use them.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from xml.sax.saxutils import escape

import pyspark

HOST = "127.0.0.1"
SPARK_JARS = Path(pyspark.__file__).parent / "jars"
HADOOP_JARS = Path(__file__).parents[1] / "build" / "jars" / "hadoop"
NAMENODE = "org.apache.hadoop.hdfs.server.namenode.NameNode"
DATANODE = "org.apache.hadoop.hdfs.server.datanode.DataNode"
RESOURCEMANAGER = "org.apache.hadoop.yarn.server.resourcemanager.ResourceManager"
NODEMANAGER = "org.apache.hadoop.yarn.server.nodemanager.NodeManager"
JAVA_OPTIONS = [
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "--add-opens=java.base/java.lang=ALL-UNNAMED",
]
LOGGING = """\
rootLogger = INFO, out
appender.out.type = Console
appender.out.name = out
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d %p %c{1}: %m%n
"""
START_SECONDS = 300

Settings = Mapping[str, object]


@contextmanager
def cluster(folder: Path) -> Iterator[Path]:
    """Gives the folder for HADOOP_CONF_DIR and SPARK_CONF_DIR. `folder` must be new."""
    folder.mkdir(parents=True)
    shared = shared_settings()
    conf = folder / "conf"
    write_settings(conf, shared)
    # The nodes have Spark's jars already, which spares every job their upload.
    (conf / "spark-defaults.conf").write_text(
        f"spark.yarn.jars local:{SPARK_JARS}/*\n"
        f"spark.driver.host {HOST}\n"
        f"spark.yarn.appMasterEnv.SPARK_LOCAL_IP {HOST}\n"
        f"spark.executorEnv.SPARK_LOCAL_IP {HOST}\n"
    )
    with ExitStack() as running:

        def start(name: str, main: str, own: Settings, *arguments: str) -> "Daemon":
            settings = {**shared, **own, "hadoop.tmp.dir": folder / name}
            daemon = Daemon(folder / name, main, settings, *arguments)
            running.callback(daemon.stop)
            return daemon

        manager = start("resourcemanager", RESOURCEMANAGER, {})
        start("namenode", NAMENODE, {}, "-format").process.wait()
        namenode = start("namenode", NAMENODE, {})
        for number in (1, 2):
            start(f"datanode{number}", DATANODE, addresses(*DATANODE_ADDRESSES))
            start(f"nodemanager{number}", NODEMANAGER, addresses(*NODEMANAGER_ADDRESSES))
        namenode.wait_for("Adding new storage ID", times=2)
        manager.wait_for("Added node", times=2)
        yield conf


class Daemon:
    def __init__(self, home: Path, main: str, settings: Settings, *arguments: str) -> None:
        write_settings(home, settings)
        (home / "log4j2.properties").write_text(LOGGING)
        class_path = f"{home}:{HADOOP_JARS}/*:{SPARK_JARS}/*"
        java_home = (
            os.environ.get("JAVA_HOME") or Path(shutil.which("java") or "").resolve().parents[1]
        )
        command = [f"{java_home}/bin/java", *JAVA_OPTIONS, f"-Dyarn.log.dir={home}"]
        self.log = home / "log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "-cp", class_path, main, *arguments],
                env={**os.environ, "JAVA_HOME": str(java_home)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        (home / "pid").write_text(str(self.process.pid))

    def wait_for(self, words: str, times: int) -> None:
        deadline = time.monotonic() + START_SECONDS
        while self.log.read_text().count(words) < times:
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"The cluster did not start; see {self.log} and its neighbours.")
            time.sleep(0.5)

    def stop(self) -> None:
        self.process.terminate()  # a NodeManager then ends its containers
        try:
            self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.process.kill()


DATANODE_ADDRESSES = ("dfs.datanode", "dfs.datanode.http", "dfs.datanode.ipc")
NODEMANAGER_ADDRESSES = (
    "yarn.nodemanager",
    "yarn.nodemanager.localizer",
    "yarn.nodemanager.webapp",
)


def shared_settings() -> Settings:
    manager = "yarn.resourcemanager"
    services = ("scheduler", "resource-tracker", "admin", "webapp")
    return {
        "fs.defaultFS": f"hdfs://{free_address()}",
        "dfs.namenode.http-address": free_address(),
        "dfs.datanode.hostname": HOST,
        "dfs.replication": 2,
        # With two DataNodes, there is none to take a dead one's place in a write.
        "dfs.client.block.write.replace-datanode-on-failure.policy": "NEVER",
        **addresses(manager, *(f"{manager}.{service}" for service in services)),
        "yarn.nodemanager.hostname": HOST,
        "yarn.nodemanager.resource.memory-mb": 6144,
        "yarn.nodemanager.pmem-check-enabled": "true",
        "yarn.nodemanager.vmem-check-enabled": "false",  # any JVM reserves more than it allows
        "yarn.nodemanager.resource-monitor.interval-ms": 1000,
        "yarn.nodemanager.disk-health-checker.enable": "false",
        "yarn.nm.liveness-monitor.expiry-interval-ms": 20_000,
        "yarn.scheduler.minimum-allocation-mb": 128,  # so that a container gets what it asks for
        "yarn.scheduler.capacity.root.queues": "default",
        "yarn.scheduler.capacity.root.default.capacity": 100,
        "yarn.scheduler.capacity.maximum-am-resource-percent": 1,
    }


def addresses(*services: str) -> Settings:
    return {f"{service}.address": free_address() for service in services}


def free_address() -> str:
    with socket.create_server((HOST, 0)) as probe:
        return f"{HOST}:{probe.getsockname()[1]}"


def write_settings(folder: Path, settings: Settings) -> None:
    prefixes = {"core": ("fs.", "hadoop."), "hdfs": ("dfs.",), "yarn": ("yarn.",)}
    folder.mkdir(exist_ok=True)
    for site, own in prefixes.items():
        properties = [
            f"<property><name>{name}</name><value>{escape(str(value))}</value></property>"
            for name, value in settings.items()
            if name.startswith(own)
        ]
        lines = ["<configuration>", *properties, "</configuration>\n"]
        (folder / f"{site}-site.xml").write_text("\n".join(lines))


def main() -> None:
    if len(sys.argv) != 2 or os.path.exists(sys.argv[1]) or not HADOOP_JARS.is_dir():
        sys.exit("Run scripts/jars hadoop, and give a folder that does not exist yet.")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with cluster(Path(sys.argv[1]).absolute()) as conf:
        print("HDFS and YARN are running, until you press Ctrl-C. In another shell:")
        print(
            f"export HADOOP_CONF_DIR={conf} SPARK_CONF_DIR={conf} SPARK_LOCAL_IP={HOST}", flush=True
        )
        try:
            signal.pause()
        except KeyboardInterrupt:
            print("Stopping.")


if __name__ == "__main__":
    main()
