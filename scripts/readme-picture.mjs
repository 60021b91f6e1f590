// Runs the README's first commands with the local model, and draws what the terminal showed as docs/run.svg.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inTerminal } from './terminal.mjs';

const EMBED = 'bucketline run embed airports.parquet --text name,city';
const COMMANDS = [
  `${EMBED} --limit 2`,
  `${EMBED} -o out.parquet`,
  `${EMBED} -o out.parquet`,
  `bucketline search out.parquet 'a tropical beach' --top 3 --columns name,city`,
];
const [CELL, LINE, MARGIN] = [8.4, 19, 16];

const pathOf = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const escaped = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

async function record() {
  const cwd = mkdtempSync(join(tmpdir(), 'bucketline-picture-'));
  mkdirSync(join(cwd, 'bin'));
  symlinkSync(pathOf('bin/bucketline.js'), join(cwd, 'bin/bucketline'));
  symlinkSync(pathOf('fixtures/airports.parquet'), join(cwd, 'airports.parquet'));
  const env = { ...process.env, CI: '', PATH: `${cwd}/bin:${process.env.PATH}`, BUCKETLINE_CACHE_DIR: `${cwd}/cache` };
  const lines = [];
  for (const command of COMMANDS) {
    const { code, screen } = await inTerminal(command, { cwd, env });
    if (code !== 0) throw new Error(screen);
    // A terminal with a live line keeps no progress.
    const shown = screen.split('\n').filter((line) => !line.includes(' · '));
    lines.push(`$ ${command}`, ...shown.flatMap((line) => line.match(/.{1,80}/g) ?? ''));
  }
  rmSync(cwd, { recursive: true });
  return lines.slice(0, -1);
}

function draw(lines) {
  const texts = lines.map((line, index) => {
    const style = line.startsWith('$ ') ? ' fill="#79c0ff"' : '';
    return `<text x="${MARGIN}" y="${MARGIN + 14 + index * LINE}" xml:space="preserve"${style}>${escaped(line)}</text>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${80 * CELL + 2 * MARGIN}" height="${lines.length * LINE + 2 * MARGIN}" font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="13.9" fill="#e6edf3">`,
    '<title>A trial, a full run, a rerun and a search</title>',
    '<rect width="100%" height="100%" rx="8" fill="#0d1117"/>',
    ...texts,
    '</svg>\n',
  ].join('\n');
}

writeFileSync(pathOf('docs/run.svg'), draw(await record()));
