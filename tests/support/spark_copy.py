"""A Spark job that copies the rows of a CSV directory: spark_copy.py INPUT OUTPUT SPLIT_BYTES."""

import os
import sys

from pyspark.sql import SparkSession

source, output, split_bytes = sys.argv[1:]
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
options = {
    "spark.master": "local[2]",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    "spark.local.dir": os.getcwd(),
    "spark.ui.enabled": "false",
    "spark.sql.files.maxPartitionBytes": split_bytes,
}
with SparkSession.builder.config(map=options).getOrCreate() as spark:
    spark.read.csv(f"file://{source}", header=True).write.csv(f"file://{output}")
