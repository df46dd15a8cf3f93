"""HDFS and YARN: a master and three workers, each a JVM with a loopback address of its own.

`python -m cluster.services.hadoop`, run in tests/, fetches their jars, so that no test has to.
"""

import getpass
import itertools
import json
import os
import shutil
import socket
import urllib.request
from collections import defaultdict
from pathlib import Path

from cluster.services import hadoop_settings
from cluster.services.server import LOOPBACK, Server, free_port
from support.command import REPOSITORY, run
from support.java import build_jar, cached, hadoop_classpath, maven_classpath

HERE = Path(__file__).parent
NODES = ["node1", "node2", "node3"]
ADDRESSES = {"master": LOOPBACK} | {node: f"127.0.0.{2 + n}" for n, node in enumerate(NODES)}


def server_jars():
    jars = maven_classpath(HERE.parent / "java/pom.xml").split(os.pathsep)
    # The test jars bring their own logging and site settings.
    return [jar for jar in jars if not jar.endswith("-tests.jar")]


def input_format_jar():
    return build_jar((REPOSITORY / "tools/hadoop/src").rglob("*.java"), hadoop_classpath())


def machine_library():
    source = HERE / "machine.c"

    def build(folder):
        run("cc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", folder / "machine.so", source)

    return cached("machine", source.read_bytes(), build) / "machine.so"


class Hadoop:
    def __init__(self, folder):
        self.folder = folder
        self.ports = defaultdict(free_port)
        self.numbers = itertools.count()
        jars = server_jars()
        (folder / "jars").mkdir()
        for jar in map(Path, jars):
            (folder / "jars" / jar.name).symlink_to(jar)
        self.jars = f"{folder}/jars/*"
        names = [*ADDRESSES.items(), ("localhost", LOOPBACK), (socket.gethostname(), LOOPBACK)]
        (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in names))
        main = build_jar((HERE.parent / "java").glob("*.java"), os.pathsep.join(jars))
        self.servers = {name: self._server(name, main) for name in ADDRESSES}
        self.env = {"HADOOP_CONF_DIR": str(folder / "master/conf")}

    def _server(self, name, main):
        home = self.folder / name
        hadoop_settings.write(home, self.ports, self.jars)
        role = "master" if name == "master" else "worker"
        command = [*self.java(main, machine=name), "-Xmx512m", "Servers", role]
        return Server(command, home / "log", self.java_env(name), cwd=home)

    def java(self, *jars, machine="master"):
        classpath = os.pathsep.join(map(str, [self.folder / machine / "conf", *jars, self.jars]))
        return ["java", hadoop_settings.OPENS, "-cp", classpath]

    def node_env(self, node):
        """Makes a process a part of the machine `node`."""
        return {"LD_PRELOAD": str(machine_library()), "MACHINE_ADDRESS": ADDRESSES[node]}

    def java_env(self, machine="master"):
        network = f"{hadoop_settings.IPV4} -Djdk.net.hosts.file={self.folder}/hosts"
        return self.node_env(machine) | {
            "JAVA_HOME": str(Path(shutil.which("java")).resolve().parents[1]),
            "JAVA_TOOL_OPTIONS": f"{hadoop_settings.JAVA_FLAGS} {network}",
            "HADOOP_CONF_DIR": str(self.folder / machine / "conf"),
            "HADOOP_HOME": str(self.folder),
            "SPARK_LOCAL_IP": ADDRESSES[machine],
        }

    def start(self):
        """Starts the machines that are not running, and waits until all have joined."""
        master = self.servers["master"]
        if not master.process:
            master.start()
            master.until(lambda: self._said("master", "Transitioned to active state"), "YARN is up")
        stopped = [node for node in NODES if not self.servers[node].process]
        for node in stopped:
            self.servers[node].log.unlink(missing_ok=True)
            self.servers[node].start()
        for node, news in itertools.product(stopped, ["block report", "Registered with Resource"]):
            self.servers[node].until(lambda n=node, news=news: self._said(n, news), f"{node} joins")

    def _said(self, machine, text):
        return text in self.servers[machine].log.read_text(errors="replace")

    def close(self):
        for server in self.servers.values():
            server.kill()

    def web(self, path, operation, method="GET"):
        query = f"op={operation}&user.name={getpass.getuser()}"
        url = f"http://{LOOPBACK}:{self.ports['web']}/webhdfs/v1{path}?{query}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(urllib.request.Request(url, method=method), timeout=60) as answer:
            return json.load(answer)

    def new_url(self):
        return f"hdfs://{LOOPBACK}:{self.ports['namenode']}/volume{next(self.numbers)}"

    def _walk(self, path):
        for status in self.web(path, "LISTSTATUS")["FileStatuses"]["FileStatus"]:
            below = f"{path}/{status['pathSuffix']}"
            yield from self._walk(below) if status["type"] == "DIRECTORY" else [below]

    def blobs(self, url, folder):
        """The paths of the files below a folder of the store at `url`."""
        root = f"/{url.rpartition('/')[2]}"
        return [path for path in self._walk(root) if path.startswith(f"{root}/{folder}/")]

    def hosts(self, path):
        """The DataNodes that hold the file's one block."""
        (block,) = self.web(path, "GETFILEBLOCKLOCATIONS")["BlockLocations"]["BlockLocation"]
        return sorted(block["hosts"])

    def delete(self, path):
        assert self.web(path, "DELETE", "DELETE")["boolean"]

    def go_down(self):
        for node in NODES:
            self.servers[node].kill()

    def come_back(self):
        self.start()


if __name__ == "__main__":
    server_jars()
