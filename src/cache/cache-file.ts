import type Sqlite from 'libsql';
import { getOrInsert } from '../common/collections.js';
import type { Hit } from './answer-store.js';
import { answerIn, type Block, digestOf, isIntact, KEY_BYTES, makeBlock, prefixAt } from './block.js';
import { BloomFilter } from './bloom-filter.js';
import { type Database, inTransaction } from './database.js';
import { MemIndex } from './mem-index.js';

/** Reading one answer reads its whole block. */
const BLOCK_BYTES = 64 * 1024;
const BLOCK_ANSWERS = 256;
/** The blocks that one look-up reads. */
const LOOKUP_BYTES = 16 * 2 ** 20;
/** The most keys that are held in memory before they are indexed. */
const MAX_UNINDEXED_KEYS = 800_000;

const asBuffer = (blob: unknown): Buffer => (Buffer.isBuffer(blob) ? blob : Buffer.from((blob ?? []) as ArrayBuffer));

/** The stored answers of one job. Several processes may use one file at once. */
export class CacheFile {
  /** Set when a block failed its checksum. */
  sawDamage = false;
  readonly #database: Database;
  readonly #namespace: string;
  readonly #statements = new Map<string, Sqlite.Statement>();
  /** The newest block for each key prefix, of the blocks that are not yet indexed. */
  readonly #unindexed = new MemIndex();
  /** Of the index, for as long as this process has put every key in it. */
  #bloomFilter?: BloomFilter = new BloomFilter();
  #lastIndexed = 0;
  #lastRead = 0;

  constructor(database: Database, namespace: string) {
    this.#database = database;
    this.#namespace = namespace;
  }

  hasAnswers(): boolean {
    return this.#rows('SELECT id FROM blocks LIMIT 1').length > 0;
  }

  lookUp(keys: readonly string[], notBefore: number): Array<Hit | undefined> {
    const digests = keys.map((key) => digestOf(this.#namespace, key));
    return inTransaction(this.#database, 'DEFERRED', () => {
      this.#readNewBlocks();
      const candidates = this.#candidates(digests);
      const hits = new Array<Hit | undefined>(this.#countWithinWindow(candidates) ?? keys.length).fill(undefined);
      // Newest first, so that a refreshed answer hides the one that it replaced.
      for (const [id, all] of [...candidates].sort(([a], [b]) => b - a)) {
        const wanted = all.filter((index) => index < hits.length && !hits[index]);
        const block = wanted.length > 0 ? this.#block(id, notBefore) : undefined;
        if (!block) continue;
        for (const index of wanted) {
          const answer = answerIn(block, digests[index]);
          // A copy, so that the block can be freed.
          if (answer) hits[index] = { answer: new Uint8Array(answer), answeredAt: block.answeredAt };
        }
      }
      return hits;
    });
  }

  save(keys: readonly string[], answers: Uint8Array[], answeredAt: number): void {
    const digests = keys.map((key) => digestOf(this.#namespace, key));

    inTransaction(this.#database, 'IMMEDIATE', () => {
      for (let from = 0, to = 0; from < keys.length; from = to) {
        for (let bytes = 0; to < keys.length && to - from < BLOCK_ANSWERS && bytes < BLOCK_BYTES; ) {
          bytes += answers[to++].length;
        }
        this.append(makeBlock(digests.slice(from, to), answers.slice(from, to), answeredAt));
      }
    });
    if (this.#unindexed.size >= MAX_UNINDEXED_KEYS) this.index();
  }

  append({ answeredAt, checksum, keys, body }: Block): void {
    const sql = 'INSERT INTO blocks (answered_at, checksum, keys, body) VALUES (?, ?, ?, ?)';
    this.#prepared(sql).run([answeredAt, checksum, keys, body]);
  }

  /** Moves the new keys into the index, in key order, which touches each page once. */
  index(): void {
    inTransaction(this.#database, 'IMMEDIATE', () => {
      this.#readNewBlocks();
      const insert = this.#prepared(
        'INSERT OR IGNORE INTO entries SELECT CAST(key AS INTEGER), value FROM json_each(?)',
      );
      const prefixes = this.#unindexed.sortedPrefixes();
      for (const prefix of prefixes) this.#bloomFilter?.add(prefix);
      for (let from = 0; from < prefixes.length; from += 10_000) {
        const pairs = Array.from(
          prefixes.subarray(from, from + 10_000),
          (each) => `"${each}":${this.#unindexed.get(each)}`,
        );
        insert.run([`{${pairs}}`]);
      }
      this.#prepared('UPDATE job SET indexed = ?').run([this.#lastRead]);
    });
    this.#unindexed.clear();
    this.#lastIndexed = this.#lastRead;
  }

  /** Leaves everything in the one file, so that it can be copied alone. */
  checkpoint(): void {
    this.#database.exec('PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)');
  }

  close(): void {
    this.#database.close();
  }

  #prepared(sql: string): Sqlite.Statement {
    return getOrInsert(this.#statements, sql, () => this.#database.prepare(sql));
  }

  #rows<Row extends unknown[]>(sql: string, ...parameters: unknown[]): Row[] {
    return this.#prepared(sql).raw().all(parameters) as Row[];
  }

  /** Takes in the blocks that any process has added since the last time. */
  #readNewBlocks(): void {
    const [[indexed]] = this.#rows<[number]>('SELECT indexed FROM job');
    if (indexed !== this.#lastIndexed) {
      this.#bloomFilter = undefined;
      this.#unindexed.clear();
      this.#lastIndexed = indexed;
      this.#lastRead = indexed;
    }
    const sql = 'SELECT id, CAST(keys AS BLOB) FROM blocks WHERE id > ? ORDER BY id';
    for (const [id, blob] of this.#rows<[number, unknown]>(sql, this.#lastRead)) {
      const keys = asBuffer(blob);
      for (let slot = 0; (slot + 1) * KEY_BYTES <= keys.length; slot++) this.#unindexed.set(prefixAt(keys, slot), id);
      this.#lastRead = id;
    }
  }

  /** For each block that may hold some of the keys, the positions of those keys. */
  #candidates(digests: readonly Buffer[]): Map<number, number[]> {
    const prefixes = digests.map((digest) => prefixAt(digest, 0));
    const sought = [...prefixes.keys()].filter((index) => this.#bloomFilter?.mayContain(prefixes[index]) ?? true);
    const sql = `SELECT json_group_array(json_array(wanted.key, entries.block))
      FROM json_each(?) AS wanted CROSS JOIN entries ON entries.prefix = wanted.value`;
    const [[found]] = this.#rows<[string]>(sql, `[${sought.map((index) => prefixes[index])}]`);
    const pairs = (JSON.parse(found) as number[][]).map(([at, block]): [number, number | undefined] => [
      sought[at],
      block,
    ]);
    for (const [index, prefix] of prefixes.entries()) pairs.push([index, this.#unindexed.get(prefix)]);
    const byBlock = new Map<number, number[]>();
    for (const [index, block] of pairs) {
      if (block !== undefined && !byBlock.get(block)?.push(index)) byBlock.set(block, [index]);
    }
    return byBlock;
  }

  /** How many of the first keys can be looked up at once, unless it is all of them. */
  #countWithinWindow(candidates: ReadonlyMap<number, number[]>): number | undefined {
    if (candidates.size < 2) return undefined;
    const sql = `SELECT json_group_array(json_array(blocks.id, length(body)))
      FROM json_each(?) AS wanted CROSS JOIN blocks ON blocks.id = wanted.value`;
    const [[found]] = this.#rows<[string]>(sql, `[${[...candidates.keys()]}]`);
    const blocks = (JSON.parse(found) as number[][]).map(([id, bytes]) => ({
      firstKey: Math.min(...(candidates.get(id) ?? [])),
      bytes,
    }));
    let total = 0;
    for (const { firstKey, bytes } of blocks.sort((a, b) => a.firstKey - b.firstKey)) {
      total += bytes;
      if (total > LOOKUP_BYTES && firstKey > 0) return firstKey;
    }
    return undefined;
  }

  #block(id: number, notBefore: number): Block | undefined {
    const sql = `SELECT CAST(answered_at AS INTEGER), CAST(checksum AS INTEGER), CAST(keys AS BLOB), CAST(body AS BLOB)
      FROM blocks WHERE id = ? AND answered_at >= ?`;
    const [row] = this.#rows<[number, number, unknown, unknown]>(sql, id, notBefore);
    if (!row) return undefined;
    const block = { answeredAt: row[0], checksum: row[1], keys: asBuffer(row[2]), body: asBuffer(row[3]) };
    if (isIntact(block)) return block;
    this.sawDamage = true;
    return undefined;
  }
}
