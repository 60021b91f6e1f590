import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { checkNode } from '../../dist/cluster/bundle/check-node.js';
import { listRuntimeFiles } from '../../dist/cluster/bundle/runtime.js';
import { bin, root, workdir } from '../helpers/workdir.js';
import { extensionEnv } from './delta-env.js';

test('a Node that needs the libraries around it is refused, and one that needs others gets a warning', async () => {
  const work = workdir();
  writeFileSync(work.path('lib.c'), 'int start(void) { return 0; }');
  writeFileSync(work.path('main.c'), 'int start(void); int main(void) { return start(); }');
  const clang = (flags) => execFileSync('clang', flags.split(' '), { cwd: work.dir });
  clang('-shared lib.c -o libnode.so');
  clang('main.c -L. -lnode -Wl,-rpath,$ORIGIN/../lib -o conda');
  clang('main.c -L. -lnode -o debian');
  clang('main.c lib.c -lm -o official');
  expect(await work.run('cluster bundle --node conda -o job.tar.gz')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('needs libnode.so from the folders around it'),
  });
  const warnings = [];
  for (const name of ['debian', 'official']) checkNode(work.path(name), { onWarning: (line) => warnings.push(line) });
  expect(warnings).toEqual([expect.stringContaining('debian starts only on machines that have libnode.so')]);
});

test("a bundle has DuckDB's extension, and reads a Delta table with no home", async () => {
  const work = workdir();
  for (const [name, value] of Object.entries(extensionEnv())) vi.stubEnv(name, value);
  const entries = listRuntimeFiles(undefined, {});
  vi.unstubAllEnvs();
  mkdirSync(work.path('duckdb-extensions'));
  const extensions = entries.filter(({ name }) => name.endsWith('.duckdb_extension'));
  for (const { name, file } of extensions) symlinkSync(file, work.path(name));
  copyFileSync(process.execPath, work.path('node'));
  const table = `${root}fixtures/delta/deletion-vectors`;
  expect(extensions).toHaveLength(1);
  expect(await work.exec(['env', 'HOME=/nonexistent', './node', bin, 'inspect', table])).toMatch(/^\d+ rows/);
});
