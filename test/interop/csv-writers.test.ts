import { expect, test } from 'vitest';
import { inspect } from '../../dist/index.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const TEXTS = [
  '27" screen',
  'said "hi", then left',
  'C:\\dir\\',
  'a,b\\',
  'a,\\b',
  '\\"',
  '""',
  '',
  null,
  'x\r\ny "q"',
];

test('quotes and backslashes come back from Spark, Polars and DuckDB, in one file or in many', async () => {
  const { dir, path } = workdir();
  await python(
    `import os, sys, json, duckdb, polars as pl
os.chdir(sys.argv[1])
os.environ.update(SPARK_LOCAL_IP='127.0.0.1', PYSPARK_PYTHON=sys.executable)
from pyspark.sql import SparkSession
rows = list(enumerate(json.loads(sys.argv[2])))
frame = pl.DataFrame(rows, ['id', 't'], orient='row')
frame.write_csv('polars.csv')
duckdb.sql("COPY frame TO 'duckdb.csv'")
spark = SparkSession.builder.master('local[1]').config('spark.ui.enabled', 'false').getOrCreate()
table = spark.createDataFrame(rows, 'id int, t string').coalesce(1)
table.write.csv('spark', header=True)
table.write.option('maxRecordsPerFile', 1).csv('spark-parts', header=True)
table.write.option('maxRecordsPerFile', 1).csv('spark-doubled', header=True, escape='"')`,
    dir,
    JSON.stringify(TEXTS),
  );
  for (const name of ['polars.csv', 'duckdb.csv', 'spark', 'spark-parts', 'spark-doubled']) {
    const warnings: string[] = [];
    const { head } = await inspect({ input: [path(name)], limit: 99, onWarning: (message) => warnings.push(message) });
    expect({ texts: head.map(({ t }) => t), warnings }, name).toEqual({ texts: TEXTS, warnings: [] });
  }
}, 300_000);
