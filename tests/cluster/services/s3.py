"""moto's S3 server, behind a relay that makes its outages."""

import itertools
import sys

import boto3

from cluster.services.relay import Relay
from cluster.services.server import LOOPBACK, Server, accepts, free_port

BUCKET = "volumes"
KEY_ID = "AKIALIAHFSTESTS00001"
SECRET = "plover-and-curlew-0173"


class S3:
    def __init__(self, folder):
        self.port = free_port()
        self.relay = Relay(self.port)
        self.numbers = itertools.count()
        command = [sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", self.port]
        self.server = Server(command, folder / "log", {"AWS_EC2_METADATA_DISABLED": "true"})
        self.env = {
            "AWS_ENDPOINT_URL_S3": f"http://{LOOPBACK}:{self.relay.port}",
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_SESSION_TOKEN": "",
            "AWS_REGION": "us-east-1",
            "AWS_CONFIG_FILE": str(folder / "config"),
            "AWS_SHARED_CREDENTIALS_FILE": str(folder / "credentials"),
        }
        self.client = boto3.client(
            "s3",
            endpoint_url=f"http://{LOOPBACK}:{self.port}",
            aws_access_key_id=KEY_ID,
            aws_secret_access_key=SECRET,
            region_name="us-east-1",
        )

    def start(self):
        self.relay.open()
        self.server.start()
        self.server.until(lambda: accepts(self.port), "S3 answers")
        self.client.create_bucket(Bucket=BUCKET)

    def close(self):
        self.relay.cut()
        self.server.kill()

    def new_url(self):
        return f"s3://{BUCKET}/volume{next(self.numbers)}"

    def node_env(self, _node):
        return {}

    def blobs(self, url, folder):
        """The keys below a folder of the store at `url`."""
        prefix = f"{url.rpartition('/')[2]}/{folder}/"
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        return [item["Key"] for page in pages for item in page.get("Contents", [])]

    def delete(self, key):
        self.client.delete_object(Bucket=BUCKET, Key=key)

    def go_down(self):
        self.relay.cut()

    def come_back(self):
        self.relay.open()
