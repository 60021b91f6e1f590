import { expect, test } from 'vitest';
import { project } from '../helpers/pipelines.js';
import { python } from './python.js';

const COLUMNS = `
import math, os, sys
from decimal import Decimal
import pyarrow as pa, pyarrow.compute as pc, pyarrow.parquet as pq
columns = {
    'bool': pa.array([True, False]),
    'nan': pa.array([7, math.nan]),
    'infinity': pa.array([7, math.inf]),
    'zeros': pa.array([-0.0, 0.0]),
    'decimal': pa.array([Decimal('-1.5'), Decimal('2.5')]),
    'category': pa.array(['a', 'b']).dictionary_encode(),
    'long': pa.array(['é' * 70, chr(0x10ffff) * 70]),
}
os.chdir(sys.argv[1])
`;

test('a filter in pyarrow, Polars or deltalake finds every row of our Parquet and Delta outputs', async () => {
  const names = ['bool', 'nan', 'infinity', 'zeros', 'decimal', 'category', 'long'];
  const steps = names.flatMap((name) => [
    `  ${name}-file: { from: ${name}.parquet, to: out-${name}.parquet }`,
    `  ${name}-table: { from: ${name}.parquet, to: out-${name}, format: delta }`,
  ]);
  const work = project(`steps:\n${steps.join('\n')}`);
  await python(
    `${COLUMNS}
for name, values in columns.items():
    pq.write_table(pa.table({'id': [0, 1], 'x': values}), f'{name}.parquet')`,
    work.dir,
  );
  await work.go();
  const found = await python(
    `${COLUMNS}
import deltalake, polars as pl
for name, values in columns.items():
    first = values[0].as_py()
    table = deltalake.DeltaTable(f'out-{name}').to_pyarrow_dataset()
    counts = [
        [pq.read_table(f'out-{name}.parquet', filters=test(pc.field('x'))).num_rows,
         table.to_table(filter=test(pc.field('x'))).num_rows,
         len(pl.scan_parquet(f'out-{name}.parquet').filter(test(pl.col('x'))).collect()),
         len(pl.scan_delta(f'out-{name}').filter(test(pl.col('x'))).collect())]
        for test in (lambda x: x == first, lambda x: x != first)]
    print(name, *counts[0], *counts[1], flush=True)
# deltalake's threads can abort the interpreter as it shuts down.
os._exit(0)`,
    work.dir,
  );
  expect(found.trim().split('\n')).toEqual(
    names.map((name) => `${name} ${name === 'zeros' ? '2 2 2 2 0 0 0 0' : '1 1 1 1 1 1 1 1'}`),
  );
});
