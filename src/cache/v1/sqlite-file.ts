// Reads the first release's cache: a SQLite file for each namespace, with the same blocks as a segment has.

import { createRequire } from 'node:module';
import type Sqlite from 'libsql';
import { getOrInsert } from '../../common/collections.js';
import { codeOf, messageOf } from '../../common/errors.js';
import type { Hit } from '../answer-store.js';
import { answerIn, type Block, digestsIn, isIntact } from '../block.js';
import { type Digest, prefixOf } from '../keys.js';
import { MemIndex } from '../mem-index.js';

const LOOKUP_BYTES = 16 * 2 ** 20;
const CACHED_BLOCKS = 32;

const asBuffer = (blob: unknown): Buffer => (Buffer.isBuffer(blob) ? blob : Buffer.from((blob ?? []) as ArrayBuffer));

/** Whether an error comes from the file's content, rather than from the disk, another process or a bug. */
export const isDamage = (error: unknown): boolean =>
  /^SQLITE_(CORRUPT|NOTADB|CONSTRAINT|IOERR_SHORT_READ)/.test(codeOf(error) ?? '') ||
  /malformed|not a database|unsupported file format|no such (table|column)|has no column/.test(messageOf(error));

/** The table `entries` indexes the blocks up to `job.indexed`. A run that was killed left the later ones without. */
export class SqliteFile {
  /** Set when a block failed its checksum. */
  sawDamage = false;
  readonly #database: Sqlite.Database;
  readonly #statements = new Map<string, Sqlite.Statement>();
  readonly #blocks = new Map<number, Block | undefined>();
  #unindexed?: MemIndex;

  constructor(path: string) {
    const Database: typeof Sqlite = createRequire(import.meta.url)('libsql');
    this.#database = new Database(path);
    this.#database.exec('PRAGMA busy_timeout = 60000');
  }

  get label(): string {
    return this.#rows<[string]>('SELECT label FROM job')[0]?.[0];
  }

  get hasAnswers(): boolean {
    return this.#rows('SELECT id FROM blocks LIMIT 1').length > 0;
  }

  /** As `AnswerStore.lookUp`. */
  lookUp(digests: readonly Digest[], notBefore: number): Array<Hit | undefined> {
    const candidates = this.#candidates(digests.map((digest) => prefixOf(digest)));
    const hits: Array<Hit | undefined> = [];
    for (let bytes = 0; hits.length < digests.length && bytes < LOOKUP_BYTES; ) {
      let hit: Hit | undefined;
      // Newest first, so that a refreshed answer hides the one that it replaced.
      for (const id of candidates[hits.length].sort((a, b) => b - a)) {
        const block = hit ? undefined : this.#block(id);
        const answer = block && block.answeredAt >= notBefore && answerIn(block, digests[hits.length]);
        if (answer) hit = { answer: Buffer.from(answer), answeredAt: block.answeredAt };
      }
      hits.push(hit);
      bytes += hit?.answer.length ?? 0;
    }
    return hits;
  }

  *blocks(): Generator<Block> {
    const sql = 'SELECT id FROM blocks WHERE id > ? ORDER BY id LIMIT 1000';
    for (let ids = this.#rows<[number]>(sql, 0); ids.length > 0; ids = this.#rows(sql, ids[ids.length - 1][0]))
      for (const [id] of ids) yield* [this.#block(id) ?? []].flat();
  }

  count(): { answers: number; oldest: number | null; newest: number | null } {
    const sql = 'SELECT coalesce(sum(length(keys)), 0) / 16, min(answered_at), max(answered_at) FROM blocks';
    const [[answers, oldest, newest]] = this.#rows<[number, number | null, number | null]>(sql);
    return { answers, oldest, newest };
  }

  close(): void {
    this.#database.close();
  }

  #rows<Row extends unknown[]>(sql: string, ...parameters: unknown[]): Row[] {
    const statement = getOrInsert(this.#statements, sql, () => this.#database.prepare(sql));
    return statement.raw().all(parameters) as Row[];
  }

  #readUnindexed(): MemIndex {
    const index = new MemIndex();
    const sql = 'SELECT id, CAST(keys AS BLOB) FROM blocks WHERE id > (SELECT indexed FROM job)';
    for (const [id, keys] of this.#rows<[number, unknown]>(sql))
      for (const digest of digestsIn({ keys: asBuffer(keys) })) index.add(prefixOf(digest), id, 0);
    return index;
  }

  /** For each prefix, the blocks that may hold its key. */
  #candidates(prefixes: readonly number[]): number[][] {
    this.#unindexed ??= this.#readUnindexed();
    const candidates = prefixes.map((): number[] => []);
    const sql = `SELECT json_group_array(json_array(wanted.key, entries.block))
      FROM json_each(?) AS wanted CROSS JOIN entries ON entries.prefix = wanted.value`;
    for (const [at, id] of JSON.parse(this.#rows<[string]>(sql, `[${prefixes}]`)[0][0])) candidates[at].push(id);
    for (const [at, prefix] of prefixes.entries()) this.#unindexed.find(prefix, (_, id) => candidates[at].push(id));
    return candidates;
  }

  #block(id: number): Block | undefined {
    if (this.#blocks.has(id)) return this.#blocks.get(id);
    const sql = `SELECT CAST(answered_at AS INTEGER), CAST(checksum AS INTEGER), CAST(keys AS BLOB), CAST(body AS BLOB)
      FROM blocks WHERE id = ?`;
    const [row] = this.#rows<[number, number, unknown, unknown]>(sql, id);
    const read = row && { answeredAt: row[0], checksum: row[1], keys: asBuffer(row[2]), body: asBuffer(row[3]) };
    const block = read && isIntact(read) ? read : undefined;
    this.sawDamage ||= !!read && !block;
    if (this.#blocks.size >= CACHED_BLOCKS || (block?.body.length ?? 0) > 2 ** 20) this.#blocks.clear();
    this.#blocks.set(id, block);
    return block;
  }
}
