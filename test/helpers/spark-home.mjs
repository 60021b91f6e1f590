import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const interpreter = fileURLToPath(new URL('../../.venv/bin/python', import.meta.url));

/** A Spark whose work folder is temporary, and an environment for it in which there is no `node`. */
export function sparkSetup() {
  const dir = mkdtempSync(join(tmpdir(), 'spark-test-'));
  const [home, tools] = [join(dir, 'home'), join(dir, 'tools')];
  for (const folder of [join(home, 'conf'), tools]) mkdirSync(folder, { recursive: true });
  const script = 'import importlib.util as u; print(u.find_spec("pyspark").submodule_search_locations[0])';
  const installed = execFileSync(interpreter, ['-c', script], { encoding: 'utf8' }).trim();
  for (const name of ['bin', 'jars', 'python']) symlinkSync(join(installed, name), join(home, name));
  writeFileSync(join(home, 'RELEASE'), '');
  const settings = {
    'spark.ui.enabled': false,
    'spark.driver.bindAddress': '127.0.0.1',
    'spark.sql.shuffle.partitions': 2,
    'spark.local.dir': dir,
    // Short runs are spent compiling Java.
    'spark.driver.defaultJavaOptions': '-XX:TieredStopAtLevel=1 -XX:+UseSerialGC',
    'spark.executor.defaultJavaOptions': '-XX:TieredStopAtLevel=1 -XX:+UseSerialGC',
  };
  const lines = Object.entries(settings).map((pair) => pair.join(' '));
  writeFileSync(join(home, 'conf/spark-defaults.conf'), lines.join('\n'));
  for (const name of [
    'bash',
    'sh',
    'env',
    'dirname',
    'tar',
    'gzip',
    'chmod',
    'rm',
    'ps',
    'cat',
    'sed',
    'awk',
    'java',
  ]) {
    const path = execFileSync('sh', ['-c', `command -v ${name} || true`], { encoding: 'utf8' }).trim();
    if (path) symlinkSync(path, join(tools, name));
  }
  const env = {
    PATH: tools,
    JAVA_HOME: process.env.JAVA_HOME,
    SPARK_HOME: home,
    SPARK_LOCAL_IP: '127.0.0.1',
    PYSPARK_PYTHON: interpreter,
    // One for all runs, so that the runtime is packed once.
    XDG_CACHE_HOME: join(dir, 'cache'),
  };
  return {
    dir,
    env,
    submit: join(home, 'bin/spark-submit'),
    remove: () => rmSync(dir, { recursive: true, force: true }),
  };
}
