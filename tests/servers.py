"""Servers on loopback: a real HDFS, Spark Connect, moto's S3 behind a proxy that can misbehave, and a small GCS."""

import http.client
import json
import multiprocessing
import re
import socket
import sys
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import boto3
from moto.server import ThreadedMotoServer

from tests.conftest import JARS, ROOT
from tests.processes import BRIEF_JAVA, SPARK_BIN, free_port, started, wait_until

KEY, SECRET = "made-up", "hunter2hunter2"


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True


class Hdfs(ExitStack):
    """Hadoop 2.7's NameNode and one DataNode. Each can be stopped and started again."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self.data_http, self.nodes = folder, free_port(), free_port(), {}
        self.uri = f"hdfs://127.0.0.1:{self.port}"
        addresses = ["namenode.http-address", "datanode.address", "datanode.ipc.address"]
        settings = {
            "fs.defaultFS": self.uri,
            "hadoop.tmp.dir": folder / "data",
            **{f"dfs.{name}": f"127.0.0.1:{free_port()}" for name in addresses},
            "dfs.datanode.http.address": f"127.0.0.1:{self.data_http}",
            "dfs.datanode.hostname": "127.0.0.1",
            "dfs.replication": 1,
            "dfs.webhdfs.enabled": "false",
            "dfs.namenode.safemode.extension": 0,
            "dfs.heartbeat.interval": 1,
            "dfs.namenode.delegation.token.always-use": "true",  # Without Kerberos too.
        }
        for name in ("hdfs", "datanode", "static"):
            (folder / "conf/webapps" / name).mkdir(parents=True)
        listed = "".join(f"<property><name>{k}</name><value>{v}</value></property>" for k, v in settings.items())
        for name in ("core-site.xml", "hdfs-site.xml"):
            (folder / "conf" / name).write_text(f"<configuration>{listed}</configuration>")
        (folder / "conf/log4j.properties").write_text(
            "log4j.rootLogger=INFO,out\nlog4j.appender.out=org.apache.log4j.ConsoleAppender\n"
            "log4j.appender.out.layout=org.apache.log4j.SimpleLayout\n"
        )

    def _java(self, name, *words, main=None):
        classes = f"{self.folder}/conf:{JARS}/hdfs/*"
        main = main or f"org.apache.hadoop.hdfs.server.{name.lower()}.{name}"
        return started(["java", *BRIEF_JAVA.split(), "-Xmx400m", "-cp", classes, main, *words], self.folder / name)

    def __enter__(self):
        with self._java("NameNode", "-format", "-force") as formatting:
            assert formatting.wait() == 0, (self.folder / "NameNode").read_text()
        self.callback(lambda: [self.stop(name) for name in list(self.nodes)])
        self.start("NameNode")
        self.start("DataNode")
        return self

    def start(self, name):
        self.nodes[name] = ExitStack()
        process = self.nodes[name].enter_context(self._java(name))
        ready = {"NameNode": "Leaving safe mode", "DataNode": "Successfully sent block report"}[name]
        wait_until(lambda: process.poll() is not None or ready in (self.folder / name).read_text(), 120)
        assert process.poll() is None, (self.folder / name).read_text()
        wait_until(lambda: is_listening(self.port))

    def shell(self, *words):
        """What `hadoop fs` prints."""
        with self._java("shell", *words, main="org.apache.hadoop.fs.FsShell") as shell:
            assert shell.wait() == 0, (self.folder / "shell").read_text()
        return (self.folder / "shell").read_text()

    def stop(self, name):
        self.nodes.pop(name).close()


class SparkConnect(ExitStack):
    """A Connect server with two cores, a token, and a working folder of its own."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self._ui_port = folder, free_port(), free_port()
        self.url = f"sc://localhost:{self.port}/;token={SECRET}"  # For no other name does a token go without TLS.

    def __enter__(self):
        settings = {
            "spark.connect.grpc.binding.address": "127.0.0.1",
            "spark.connect.grpc.binding.port": self.port,
            "spark.connect.authenticate.token": SECRET,
            "spark.connect.progress.reportInterval": "100ms",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.local.dir": self.folder / "scratch",
            "spark.ui.port": self._ui_port,
            "spark.log.level": "WARN",
        }
        words = [SPARK_BIN / "spark-submit", "--master", "local[2]", "--driver-java-options", BRIEF_JAVA]
        for key, value in settings.items():
            words += ["--conf", f"{key}={value}"]
        words += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
        variables = {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
        self.process = self.enter_context(started(words, self.folder / "log", **variables))
        wait_until(lambda: self.process.poll() is not None or is_listening(self.port), 120)
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def _get(self, path):
        with closing(http.client.HTTPConnection("127.0.0.1", self._ui_port)) as connection:
            connection.request("GET", f"/api/v1/applications{path}")
            return json.load(connection.getresponse())

    def shown(self, path):
        """What Spark's UI shows, as its REST API gives it."""
        return self._get(f"/{self._get('')[0]['id']}/{path}")


@contextmanager
def serving(answer):
    """An HTTP server. `answer(request, body)` gives a status, headers and a body, which may be shorter than it says."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def respond(self):
            status, headers, body = answer(self, self.rfile.read(int(self.headers.get("Content-Length", 0))))
            headers = {"Content-Length": len(body), **headers}
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)
            self.close_connection = self.command != "HEAD" and len(body) < int(headers["Content-Length"])

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def s3_error(status, code):
    return status, {}, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()


class S3(ExitStack):
    """`client` goes straight to moto. The product goes through `endpoint`, where `meddle` may change any answer."""

    def __enter__(self):
        moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        moto.start()
        self.callback(moto.stop)
        self._port, self.requests = moto.get_host_and_port()[1], []
        keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET, "region_name": "us-east-1"}
        self.client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{self._port}", **keys)
        self.meddle = lambda request, answer: answer
        self.endpoint = self.enter_context(serving(self._pass_on))
        return self

    def _pass_on(self, request, body):
        self.requests.append((request.command, unquote(request.path), dict(request.headers)))
        connection = http.client.HTTPConnection("127.0.0.1", self._port)
        headers = {name: value for name, value in request.headers.items() if name != "Expect"}
        connection.request(request.command, request.path, body, headers)
        response = connection.getresponse()
        kept = {name: value for name, value in response.getheaders() if name not in ("Connection", "Transfer-Encoding")}
        answer = response.status, kept, response.read()
        connection.close()
        return self.meddle(request, answer)

    def uri(self, path):
        """With all that pyarrow needs."""
        return f"s3://{KEY}:{SECRET}@{path}?endpoint_override={self.endpoint}&scheme=http&region=us-east-1"

    @property
    def s3a(self):
        """Hadoop's settings."""
        return {
            "fs.s3a.endpoint": f"http://{self.endpoint}",
            "fs.s3a.endpoint.region": "us-east-1",
            "fs.s3a.path.style.access": "true",
            "fs.s3a.connection.ssl.enabled": "false",
            "fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "fs.s3a.access.key": KEY,
            "fs.s3a.secret.key": SECRET,
        }


class Gcs(ExitStack):
    """One bucket, as the JSON API's objects.list and objects.get give it. It has no marker objects for folders."""

    def __init__(self, objects):
        super().__init__()
        self.objects, self._forking = objects, multiprocessing.get_context("fork")
        self.parquet_reads_left = self._forking.Value("i", 10**6)  # After which they get 503.

    def _serve(self, pipe):
        with serving(self._answer) as endpoint:
            pipe.send(endpoint)
            pipe.recv()

    def __enter__(self):
        """In a process of its own, since pyarrow holds the GIL during some of its requests."""
        mine, its = self._forking.Pipe()
        process = self._forking.Process(target=self._serve, args=(its,), daemon=True)
        process.start()
        self.callback(process.join)
        self.callback(process.kill)
        self.endpoint = mine.recv()
        return self

    def uri(self, path):
        return f"gs://anonymous@b/{path}?endpoint_override={self.endpoint}&scheme=http&retry_limit_seconds=0.1"

    def _facts(self, name):
        times = dict.fromkeys(("updated", "timeCreated"), "2024-01-01T00:00:00.123Z")
        return {
            "kind": "storage#object",
            "bucket": "b",
            "name": name,
            "size": str(len(self.objects[name])),
            "generation": "1",
            **times,
        }

    def _answer(self, request, _):
        parts = urlsplit(request.path)
        query, name = dict(parse_qsl(parts.query)), unquote(parts.path.partition("/b/b/o/")[2])
        is_parquet = query.get("alt") == "media" and self.objects.get(name, b"").startswith(b"PAR1")
        self.parquet_reads_left.value -= is_parquet
        if is_parquet and self.parquet_reads_left.value < 0:
            return 503, {}, b'{"error": {"code": 503, "message": "Backend Error"}}'
        if parts.path.endswith("/b/b"):
            return 200, {}, b'{"name": "b"}'
        if not name:
            prefix = query.get("prefix", "")
            rests = [each.removeprefix(prefix) for each in sorted(self.objects) if each.startswith(prefix)]
            folded = {rest for rest in rests if "/" in rest and query.get("delimiter")}
            items = [self._facts(prefix + rest) for rest in rests if rest not in folded]
            prefixes = sorted({f"{prefix}{rest.partition('/')[0]}/" for rest in folded})
            return 200, {}, json.dumps({"items": items, "prefixes": prefixes}).encode()
        if name not in self.objects:
            return 404, {}, b'{"error": {"code": 404, "message": "No such object"}}'
        if query.get("alt") != "media":
            return 200, {}, json.dumps(self._facts(name)).encode()
        content, wanted = (
            self.objects[name],
            re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", "bytes=0-")),
        )
        first, last = int(wanted[1]), min(int(wanted[2] or len(content)), len(content) - 1)
        return 206, {"Content-Range": f"bytes {first}-{last}/{len(content)}"}, content[first : last + 1]
