// The licences of the packages whose code the build copies.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const packageOf = (id) => /.*node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0];

function licencesOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.map((file) => readFileSync(join(folder, file), 'utf8'));
  return [`${name} ${version} (${license})`, ...texts].join('\n\n');
}

/** `chunks` are what rolldown wrote to `dir`. */
export function writeLicences(dir, chunks) {
  const packages = new Set(chunks.flatMap((chunk) => chunk.moduleIds.flatMap((id) => packageOf(id) ?? [])));
  const texts = [...packages].sort().map(licencesOf);
  writeFileSync(join(dir, 'LICENSES.txt'), texts.join(`\n${'-'.repeat(80)}\n`));
}
