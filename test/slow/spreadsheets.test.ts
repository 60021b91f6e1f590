// The CSV files of people who will open the result in a spreadsheet, and what they are told about them.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { jobFolder } from '../helpers/job-folder.js';

test('a file from a German Excel goes back as it came, with the flags that a note gives', async () => {
  const job = jobFolder();
  job.write('in.csv', Buffer.from('Größe;Preis\r\nS, M;2.034,81\r\nL;-0,5\r\n', 'latin1'));
  job.write('f.mjs', 'export const f = () => 1.5;');
  const command = 'run fn in.csv --module f.mjs#f --args Preis -o out.csv';
  const [, flags] = /input is from, add (.*)\.\n/.exec((await job.ok(command)).stderr);
  expect((await job.ok(`${command} ${flags.replaceAll("'", '')}`)).stderr).not.toContain('spreadsheet');
  expect(readFileSync(job.path('out.csv'), 'utf8')).toBe(
    '\uFEFFGröße;Preis;f;f_error\n"S, M";2.034,81;1,5;\nL;-0,5;1,5;\n',
  );
});

test('a note names the flags that a spreadsheet still needs, and numbers get the mark of the output', async () => {
  const job = jobFolder();
  job.write('in.csv', '\uFEFFn;Prix;Jour\r\n1;0,50;14/04/2026\r\n');
  const written = async (options) => {
    await job.go(() => 1.5, { input: job.path('in.csv'), output: job.path('out.csv'), bom: true, ...options });
    return readFileSync(job.path('out.csv'), 'utf8').split('\n')[1];
  };
  expect(await written()).toBe('1,0.50,14/04/2026,1.5,');
  expect(job.messages.splice(0)).toEqual([
    expect.stringMatching(/, add --output-delimiter ';' --output-decimal comma\.$/),
  ]);
  expect(await written({ outputDelimiter: ';' })).toBe('1;0.50;14/04/2026;1.5;');
  expect(job.messages.splice(0)).toEqual([expect.stringMatching(/^The numbers in Prix .* --output-decimal comma\.$/)]);
  expect(await written({ outputDelimiter: ';', outputDecimal: 'comma' })).toBe('1;0,50;14/04/2026;1,5;');
  expect(job.messages).toEqual([]);
});

test('item numbers beside decimal commas stay as they are, and another mark loses no digit', async () => {
  const job = jobFolder();
  const written = async (text, options) => {
    job.write('in.csv', text);
    const flags = { outputDelimiter: ';', outputDecimal: 'comma', args: 'Text', ...options };
    await job.go(() => 'x', { input: job.path('in.csv'), output: job.path('out.csv'), ...flags });
    return readFileSync(job.path('out.csv'), 'utf8').split('\n').slice(1).join('').split(';a;x;').join(' ').trim();
  };
  const items = 'Pos;Betrag;Text\n1.1;3,50;a\n1.10;-1.204,00;a\n';
  expect(await written(items)).toBe('1.1;3,50 1.10;-1.204,00');
  expect(await written(items, { outputDecimal: 'point' })).toBe('1.1;3.50 1.10;-1204.00');
  expect(await written(items, { type: 'Pos:float64' })).toBe('1,1;3,50 1,10;-1.204,00');
  expect(await written("Preis;Text\n1'204.50;a\n\u22120.10;a\nNaN;a\n")).toBe('1204,50 -0,10 NaN');
  expect(job.messages).toEqual([]);

  expect(await written('Pos;Text\n1.1;a\n1.10;a\n')).toBe('1.1 1.10');
  expect(job.messages.splice(0)).toEqual([expect.stringMatching(/keep their point, .* --type 'Pos:float64'\.$/)]);

  const warning = expect.stringMatching(/^The values of Pos have a point, .* --type 'Pos:string',/);
  await written(items, { args: 'Pos' });
  expect(job.messages.splice(0)).toEqual([warning]);
  await job.go(() => 'x', { input: job.path('in.csv') });
  expect(job.messages.splice(0)).toEqual([warning]);
});

const SPELLED = [
  'id,price,day,ok,at,big',
  '1,0.50,14/04/2026,TRUE,2026-04-14 09:30,"1,234.50"',
  '2,-12.00,1/5/2026,FALSE,2026-04-14 09:30:05.10,1e-05',
  '3,,,,,',
];

function spelledJob() {
  const job = jobFolder();
  job.write('in.csv', `${SPELLED.join('\r\n')}\r\n`);
  job.write(
    'f.mjs',
    'export const twice = (price) => price * 2; export const keys = (row) => Object.keys(row).join(" ");',
  );
  const lines = async (flags, input = 'in.csv') => {
    await job.ok(`run fn ${input} ${flags} -o out.csv`);
    return readFileSync(job.path('out.csv'), 'utf8').trimEnd().split('\n');
  };
  return { job, lines };
}
const TWICE = '--module f.mjs#twice --args price --returns float64';

test('from CSV to CSV cells keep their spelling, and a plugin and the flags still get typed values', async () => {
  const { lines } = spelledJob();
  const [header, first, second] = SPELLED;
  expect((await lines(TWICE)).slice(0, 3)).toEqual([
    `${header},twice,twice_error`,
    `${first},1.0,`,
    `${second},-24.0,`,
  ]);
  expect(await lines(`${TWICE} --where price<1 --order-by price --columns day,ok`)).toEqual([
    'day,ok,twice,twice_error',
    '1/5/2026,FALSE,-24.0,',
    '14/04/2026,TRUE,1.0,',
  ]);
  expect((await lines(`${TWICE} --as price --replace --partition-by day`))[1]).toBe(`${first.replace('0.50', '1.0')},`);
  expect((await lines('--module f.mjs#keys'))[1]).toBe(`${first},id price day ok at big,`);
});

test('the spelling changes no sample, no list of columns, and no file that lacks it', async () => {
  const { job, lines } = spelledJob();
  job.write('many.csv', `id,price\n${Array.from({ length: 200 }, (_, id) => `${id},${id}.50\n`).join('')}`);
  const { stdout } = await job.ok(`run fn many.csv ${TWICE} --sample 5`);
  const ids = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).id);
  expect((await lines(`${TWICE} --sample 5`, 'many.csv')).slice(1)).toEqual(
    ids.map((id) => `${id},${id}.50,${2 * id + 1}.0,`),
  );

  for (const flag of ['--order-by nope', '--where nope>1', '--columns nope', '--buckets 2 --hash-by nope'])
    expect((await job.run(`run fn many.csv ${TWICE} ${flag} -o out.csv`)).stderr).toMatch(/columns are: id, price\.\n/);

  job.write('more.jsonl', '{"id": 4, "price": 7.10}\n');
  expect((await lines(`${TWICE} --columns price`, 'in.csv more.jsonl')).map((line) => line.split(',')[0])).toEqual([
    'price',
    '0.50',
    '-12.00',
    '',
    '7.1',
  ]);
});

test('--unescaped spares only the columns that it names, and a wrong name costs nothing', async () => {
  const job = jobFolder();
  job.write('in.csv', 'Phone,Note\n+47 22 33 44 55,=1+1\n');
  let calls = 0;
  const go = (unescaped) =>
    job.go(() => `@${++calls}`, { input: job.path('in.csv'), output: job.path('out.csv'), as: 'to', unescaped });
  expect(await go('Phones')).toMatchObject({ message: '--unescaped: there is no column "Phones".' });
  expect(calls).toBe(0);
  await go('phone,to');
  expect(readFileSync(job.path('out.csv'), 'utf8')).toBe("Phone,Note,to,to_error\n+47 22 33 44 55,'=1+1,@1,\n");
  expect(job.messages).toEqual([expect.stringMatching(/^1 text in Note .*--unescaped '?Phone,to,Note'? or/)]);
});

test('a negative amount is no formula, and only a column that is used is worth a warning', async () => {
  const job = jobFolder();
  job.write('in.csv', 'At,Total,Cut,Note\n1/1/2026 9:05,-$12.50,-10%,-1+2 €\n1/2/2026 9:05,3 €,5%,-1€|cmd\n');
  const warnings = async (options) => {
    await job.go(() => 1, { input: job.path('in.csv'), output: job.path('out.csv'), args: 'Note', ...options });
    return job.messages.splice(0).filter((line) => line.includes('kept as text'));
  };
  expect(await warnings()).toEqual([]);
  expect(readFileSync(job.path('out.csv'), 'utf8')).toContain(
    ',-$12.50,-10%,\'-1+2 €,1.0,\n1/2/2026 9:05,3 €,5%,"\'-1€|cmd",',
  );
  const amounts = expect.stringMatching(/with a unit .* --type 'Total:string' --type 'Cut:string'\.$/);
  expect(await warnings({ orderBy: 'cut' })).toEqual([amounts]);
  expect(await warnings({ output: job.path('out.parquet') })).toEqual([
    expect.stringMatching(/is a date .* --type 'At:string'\.$/),
    amounts,
  ]);
});

test('negative numbers stay numbers, however many other values are text', async () => {
  const job = jobFolder();
  job.write('in.csv', 'Refund,Note\n-12.50,-5\nn/a,late\n-2+3,lost\n"-1,200.00",wet\n7,torn\n');
  await job.go(() => 'x', { input: job.path('in.csv'), output: job.path('out.csv') });
  expect(readFileSync(job.path('out.csv'), 'utf8').split(',x,\n').join(' ')).toContain(
    `-12.50,-5 n/a,late '-2+3,lost "-1,200.00",wet`,
  );
});

test('odd values in a column that is only copied get a warning only if one may be a total', async () => {
  const job = jobFolder();
  const warnings = async (cells, args = 'text') => {
    job.write('in.csv', `n,text\n${[1, 2, 3, 4, 5, 6, ...cells].map((cell) => `${cell},a\n`).join('')}`);
    await job.go(() => 1, { input: job.path('in.csv'), output: job.path('out.csv'), args });
    return job.messages.splice(0);
  };
  expect(await warnings(['-', '-'])).toEqual([]);
  expect(await warnings(['-', '-'], 'n')).toEqual([expect.stringContaining('line 8: "-" and 1 more are not like')]);
  expect(await warnings(['all'])).toEqual([expect.stringContaining('line 8: "all" is not like')]);
  expect(await warnings(['-', 'Total'])).toEqual([expect.stringContaining('line 9: the last row begins with')]);
});

test('the --type of a warning can be pasted, whatever the name holds', async () => {
  const job = jobFolder();
  job.write('in.csv', "Date d'achat $(id),n\n01/02/2024,1\n");
  const [flag] = /--type '.*?:date\(dmy\)'/.exec((await job.ok('inspect in.csv')).stderr);
  const { stdout } = await job.ok('inspect in.csv --json', { wrapper: ['sh', '-c', `"$@" ${flag}`, 'sh'] });
  expect(JSON.parse(stdout).columns[0]).toMatchObject({ name: "Date d'achat $(id)", type: 'date' });
});

test('a table does not break a phone number, nor warn of a column that a trial only shows', async () => {
  const job = jobFolder();
  const row = (cell) => Array.from({ length: 8 }, (_, at) => cell(at)).join(',');
  job.write('in.csv', `${row((at) => `c${at}`)}\n${row((at) => (at < 7 ? '+4915112345678' : '$5'))}\n`);
  job.write('f.mjs', 'export const f = () => 1;');
  const { stdout, stderr } = await job.ok('run fn in.csv --module f.mjs --args c0 --limit 1 --format table');
  expect(new Set(stdout.match(/\+\d+/g))).toEqual(new Set(['+4915112345678']));
  expect(stderr).not.toContain('kept as text');
  expect((await job.ok('run http -h')).stdout).toMatch(/^(?!.*--max-cost).*--max-requests/s);
});

test('a condition is told to quote a name with a space, and its columns are shown first', async () => {
  const job = jobFolder();
  job.write('in.csv', 'a,Ticket ID,b\n1,2,3\n');
  expect((await job.run(['inspect', 'in.csv', '--where', 'Ticket ID = 2'])).stderr).toContain(
    'double quotes: "Ticket ID".',
  );
  expect((await job.ok(['inspect', 'in.csv', '--where', '"Ticket ID" < b'])).stdout).toMatch(/^Ticket ID +b +a$/m);
});

test('a run warns when a new row changes a type that the last output had', async () => {
  const job = jobFolder();
  const night = async (rows) => {
    job.write('in.csv', `id,day\n${rows}`);
    await job.go(() => 1, { input: job.path('in.csv'), args: 'id', returns: 'int32', version: '1' });
    return job.messages.splice(0).filter((line) => line.startsWith('Types differ'));
  };
  expect(await night('1,2026-04-03\n')).toEqual([]);
  expect(await night('1,2026-04-03\n2,2026-04-04\n')).toEqual([]);
  expect(await night('1,2026-04-03\n2,soon\n')).toEqual([
    expect.stringContaining('"day" was date and is string. With'),
  ]);
  expect(await night('1,2026-04-03\nn/a,soon\n')).toEqual([
    expect.stringContaining('reads id, so old rows may be paid'),
  ]);
});
