import { join } from 'node:path';
import { root, workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const PRELUDE = `
import sys, os, json, datetime as dt, decimal
os.environ.update(json.loads(sys.argv[2]), AWS_ALLOW_HTTP='true')
os.chdir(sys.argv[1])
sys.dont_write_bytecode = True
sys.path.append(${JSON.stringify(join(root, 'test/interop'))})
from delta_edits import delete_rows
import pyarrow as pa, pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder, write_deltalake

def read(table, version=None, where='true'):
    query = QueryBuilder().register('t', DeltaTable(table, version=version))
    return pa.table(query.execute(f'select * from t where {where}').read_all())

def kind(type):
    if pa.types.is_dictionary(type): return kind(type.value_type)
    if pa.types.is_map(type): return ['map', kind(type.key_type), kind(type.item_type)]
    if pa.types.is_struct(type): return [(field.name, kind(field.type)) for field in type]
    if hasattr(type, 'value_type'): return ['list', kind(type.value_type)]
    if pa.types.is_decimal(type): return ['decimal', type.precision, type.scale]
    return str(type).replace('_view', '').replace('large_', '')

def same(ours, theirs, what):
    kinds = [[(field.name, kind(field.type)) for field in table.schema] for table in (ours, theirs)]
    assert kinds[0] == kinds[1], (what, kinds)
    rows = [sorted(table.to_pylist(), key=lambda row: row['id']) for table in (ours, theirs)]
    assert len(rows[0]) == len(rows[1]), (what, len(rows[0]), len(rows[1]))
    for a, b in zip(*rows):
        assert a == b, (what, a, b)
    return len(rows[0])

def every_type(ids):
    def of(type, make): return pa.array([None if id % 5 == 4 else make(id) for id in ids], type)
    return pa.table({
        'id': pa.array(ids, pa.int64()),
        'text': of(pa.string(), lambda i: f'text {i}' + 'é' * 70 * (i % 2)),
        'flag': of(pa.bool_(), lambda i: i % 2 == 0),
        'tiny': of(pa.int8(), lambda i: i % 3 - 128),
        'small': of(pa.int16(), lambda i: -i),
        'big': of(pa.int64(), lambda i: 2**63 - 1 - i),
        'single': of(pa.float32(), lambda i: i / 3),
        'double': of(pa.float64(), lambda i: -i / 7),
        'price': of(pa.decimal128(9, 2), lambda i: decimal.Decimal(i % 2 + 1) / 4),
        'huge': of(pa.decimal128(38, 10), lambda i: decimal.Decimal(f'-{i + 1}234567890123456789012.0123456789')),
        'day': of(pa.date32(), lambda i: dt.date(1969, 12, 31) + dt.timedelta(i % 2)),
        'moment': of(pa.timestamp('us', 'UTC'), lambda i: 1700000000000001 + i % 2),
        'clock': of(pa.timestamp('us'), lambda i: -1500 + i),
        'bytes': of(pa.binary(), lambda i: bytes([255, i % 256])),
        'vector': of(pa.list_(pa.float32()), lambda i: [i, None]),
        'point': of(pa.struct([('x', pa.int32()), ('tags', pa.list_(pa.string()))]), lambda i: {'x': i, 'tags': ['a']}),
        'pairs': of(pa.map_(pa.string(), pa.int64()), lambda i: [('k', i)]),
    })
`;

/** A scratch folder, and `py`, which runs a script with deltalake there and gives the JSON that it prints. */
export function deltaWork(moto) {
  const work = workdir();
  // deltalake's threads can abort the interpreter as it shuts down.
  const py = async (script) =>
    JSON.parse(
      (await python(`${PRELUDE}\n${script}\nsys.stdout.flush(); os._exit(0)`, work.dir, JSON.stringify(moto.env))) ||
        'null',
    );
  return { work, py };
}
