import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { pythonEnv } from '../../../scripts/python-env.mjs';
import { root } from '../../helpers/workdir.js';

const FOLDER = 'test/interop/delta-spark';

/** The rows of local Delta tables, by `id`. Spark and Delta's jars are downloaded the first time. */
export async function readWithSpark(cwd: string, ...tables: string[]) {
  const python = pythonEnv(`${FOLDER}/.venv`, `${FOLDER}/requirements.txt`);
  const env = { ...process.env, SPARK_HOME: undefined, SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python };
  const args = [join(root, FOLDER, 'read.py'), ...tables.map((table) => join(cwd, table))];
  const { stdout } = await promisify(execFile)(python, args, { cwd, env, maxBuffer: 2 ** 26 });
  return JSON.parse(stdout.trim().split('\n').at(-1));
}
