"""Prints the rows of each Delta table that is named, as Spark reads them: one JSON array of tables."""

import json
import sys
from pathlib import Path

from delta import configure_spark_with_delta_pip
from pyspark.sql import SparkSession

SETTINGS = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.jars.ivy": str(Path(sys.prefix, "ivy")),
    "spark.jars.ivySettings": str(Path(__file__).with_name("ivysettings.xml")),
    "spark.ui.enabled": "false",
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.driver.defaultJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
}

spark = configure_spark_with_delta_pip(SparkSession.builder.master("local[1]").config(map=SETTINGS)).getOrCreate()
tables = [spark.read.format("delta").load(path).orderBy("id").collect() for path in sys.argv[1:]]
print(json.dumps([[row.asDict() for row in rows] for rows in tables]))
spark.stop()
