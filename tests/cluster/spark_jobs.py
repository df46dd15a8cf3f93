"""Runs the same Spark job on a view several times: `spark_jobs.py VIEW KEY=VALUE...`.

Each line of its input starts a job, whose result it prints as a line of JSON.
"""

import json
import sys

from pyspark import SparkConf, SparkContext

settings = SparkConf().setAll([pair.split("=", 1) for pair in sys.argv[2:]])
spark = SparkContext(appName="filter", conf=settings)
for _ in sys.stdin:
    pairs = spark.newAPIHadoopFile(
        sys.argv[1],
        "liahfs.hadoop.mapreduce.ViewInputFormat",
        "org.apache.hadoop.io.LongWritable",
        "org.apache.hadoop.io.Text",
    )
    lines = [line for _, line in pairs.collect()]
    print(json.dumps({"tasks": pairs.getNumPartitions(), "lines": lines}), flush=True)
spark.stop()
