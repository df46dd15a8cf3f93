"""The configuration of a Hadoop cluster that is small and quick to react."""

from xml.sax.saxutils import escape

#: Short-lived JVMs on few cores.
JAVA_FLAGS = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData -Xverify:none"
IPV4 = "-Djava.net.preferIPv4Stack=true -Dio.netty.transport.noNative=true"
OPENS = "--add-opens=java.base/java.lang=ALL-UNNAMED"

LOG4J = """\
log4j.rootLogger=INFO,console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.target=System.err
log4j.appender.console.layout=org.apache.log4j.PatternLayout
log4j.appender.console.layout.ConversionPattern=%d{ABSOLUTE} %p %c{1}: %m%n
"""

SCHEDULER = {
    "yarn.scheduler.capacity.root.queues": "default",
    "yarn.scheduler.capacity.root.default.capacity": 100,
    "yarn.scheduler.capacity.maximum-am-resource-percent": 1,
}


def hdfs(home, ports):
    return {
        "dfs.namenode.name.dir": home / "names",
        "dfs.namenode.rpc-address": f"master:{ports['namenode']}",
        "dfs.namenode.http-address": f"127.0.0.1:{ports['web']}",
        "dfs.datanode.data.dir": home / "blocks",
        "dfs.datanode.hostname": home.name,
        "dfs.datanode.address": f"{home.name}:{ports['datanode']}",
        "dfs.datanode.http.address": f"{home.name}:0",
        "dfs.datanode.ipc.address": f"{home.name}:0",
        "dfs.heartbeat.interval": 1,
        "dfs.namenode.avoid.write.stale.datanode": "true",
        "dfs.namenode.stale.datanode.interval": 4000,
        "dfs.namenode.redundancy.considerLoad": "false",
        "dfs.namenode.safemode.extension": 0,
        "dfs.namenode.reconstruction.pending.timeout-sec": 3,
        "dfs.namenode.redundancy.interval.seconds": 1,
        # Short pages, so that listings take several.
        "dfs.ls.limit": 3,
    }


def yarn(home, ports, classpath):
    services = ["", "scheduler.", "resource-tracker.", "admin.", "webapp."]
    return {
        f"yarn.resourcemanager.{service}address": f"master:{ports[f'yarn.{service}']}"
        for service in services
    } | {
        "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": 200,
        "yarn.resourcemanager.am.max-attempts": 3,
        "yarn.nm.liveness-monitor.expiry-interval-ms": 15000,
        "yarn.application.classpath": classpath,
        "yarn.scheduler.minimum-allocation-mb": 128,
        "yarn.client.nodemanager-connect.max-wait-ms": 1000,
        "yarn.client.nodemanager-connect.retry-interval-ms": 200,
        "yarn.nodemanager.hostname": home.name,
        "yarn.nodemanager.localizer.address": f"{home.name}:{ports['localizer']}",
        "yarn.nodemanager.webapp.address": f"{home.name}:0",
        "yarn.nodemanager.local-dirs": home / "local",
        "yarn.nodemanager.log-dirs": home / "logs",
        "yarn.nodemanager.aux-services": "mapreduce_shuffle",
        "yarn.nodemanager.resource.memory-mb": 3072,
        "yarn.nodemanager.container-monitor.enabled": "false",
        "yarn.nodemanager.disk-health-checker.enable": "false",
        "yarn.nodemanager.env-whitelist": "PATH,JAVA_HOME,HADOOP_CONF_DIR,"
        "JAVA_TOOL_OPTIONS,LD_PRELOAD,MACHINE_ADDRESS,SPARK_LOCAL_IP",
    }


def mapreduce(classpath):
    return {
        "mapreduce.framework.name": "yarn",
        "mapreduce.application.classpath": classpath,
        # There is no history server to ask.
        "mapreduce.jobhistory.address": "${env.NO_HISTORY_SERVER:-}",
        "mapreduce.shuffle.port": 0,
        "mapreduce.client.completion.pollinterval": 200,
        "mapreduce.client.progressmonitor.pollinterval": 200,
        "mapreduce.client.submit.file.replication": 2,
        "mapreduce.map.memory.mb": 512,
        "mapreduce.reduce.memory.mb": 512,
        "mapreduce.map.speculative": "false",
        "mapreduce.task.io.sort.mb": 8,
        "yarn.app.mapreduce.am.resource.mb": 512,
        "yarn.app.mapreduce.am.command-opts": f"-Xmx400m {OPENS}",
        "yarn.app.mapreduce.am.scheduler.heartbeat.interval-ms": 200,
    }


def core(home, ports):
    return {
        "fs.defaultFS": f"hdfs://master:{ports['namenode']}",
        "hadoop.tmp.dir": home / "tmp",
        "ipc.client.connect.max.retries": 2,
        "ipc.client.connect.retry.interval": 200,
    }


def write(home, ports, classpath):
    """Writes the configuration of the machine `home.name` and returns its folder."""
    folder = home / "conf"
    folder.mkdir(parents=True)
    files = {
        "core-site": core(home, ports),
        "hdfs-site": hdfs(home, ports),
        "yarn-site": yarn(home, ports, f"$HADOOP_CONF_DIR,{classpath}"),
        "mapred-site": mapreduce(f"$HADOOP_CONF_DIR,{classpath}"),
        "capacity-scheduler": SCHEDULER,
    }
    for name, settings in files.items():
        properties = "".join(
            f"<property><name>{key}</name><value>{escape(str(value))}</value></property>\n"
            for key, value in settings.items()
        )
        (folder / f"{name}.xml").write_text(f"<configuration>\n{properties}</configuration>\n")
    (folder / "log4j.properties").write_text(LOG4J)
    # The servers insist on web pages, which their Maven jars leave out.
    for pages in "hdfs", "datanode", "static":
        (folder / "webapps" / pages).mkdir(parents=True)
    return folder
