// `--attach`: from the cells of a row to its files. A file is read once for its hash, and again only if it is sent.

import { resolve } from 'node:path';
import pLimit from 'p-limit';
import { sum } from '../../common/collections.js';
import { messageOf, usageError } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import { hashBytes } from '../../common/hash.js';
import { free } from '../../common/memory.js';
import type { Parsed } from '../../common/options.js';
import { clip } from '../../common/text.js';
import type { Value } from '../../common/value.js';
import { InputError } from '../../engine/call-errors.js';
import type { Row, Usage } from '../../engine/plugin.js';
import { type ConfinedFolder, openConfined } from '../../storage/confined.js';
import { displayPath, isLocal } from '../../storage/paths.js';
import { type Loaded, placeholderFor } from '../api/json-body.js';
import { type Cell, cellValue, columnsOfCells, findCell } from '../cells.js';
import type { Reference, TableInfo } from '../definition.js';
import type { Attachment, MediaRules } from './attachment.js';
import { checkCount, checkFile, checkTotal, largestFile } from './check.js';
import type { attachOptions } from './options.js';

type Options = Parsed<typeof attachOptions>;

/** Bytes or text, Hugging Face's struct of both, or a list of any of these. */
const ATTACHABLE = /^(list<)*(string|binary|struct<(.*[<,])?(bytes:binary|path:string)[,>])/;
const DATA_URL = /^data:[^,]*;base64,/i;

function sourcesIn(value: Value): Array<Uint8Array | string> {
  if (value === null) return [];
  if (value instanceof Uint8Array) return [value];
  if (Array.isArray(value)) return value.flatMap(sourcesIn);
  if (typeof value !== 'string') return sourcesIn((value as Row).bytes ?? (value as Row).path ?? null);
  const prefix = DATA_URL.exec(value)?.[0];
  return prefix ? [Buffer.from(value.slice(prefix.length), 'base64')] : value.trim() ? [value] : [];
}

function findAttached(table: TableInfo, name: string): Cell {
  const cell = findCell(table, name, '--attach');
  if (ATTACHABLE.test(cell.type)) return cell;
  throw usageError(
    `--attach: the column "${cell.name}" holds ${cell.type}.`,
    'Name one that holds bytes, paths or URLs, or structs with the fields bytes and path.',
  );
}

export class Attachments {
  readonly reads: string[];
  /** For the job's id. */
  readonly settings: object;
  readonly readsFiles: boolean;
  readonly rules: MediaRules;
  readonly #cells: Cell[];
  readonly #model: string;
  readonly #folder?: ConfinedFolder;
  readonly #limit: ReturnType<typeof pLimit>;

  /** Undefined without `--attach`. `rules` is undefined for a model that takes no files, and `remedy` names some that do. */
  static async plan(
    { attach, attachFrom, model }: Options & { model: string },
    table: TableInfo,
    rules: MediaRules | undefined,
    remedy = '',
  ): Promise<Attachments | undefined> {
    if (!attach && attachFrom !== undefined)
      throw usageError('--attach-from has no use without --attach.', 'Name the column of files with --attach.');
    if (!attach) return undefined;
    if (!rules) throw usageError(`--attach cannot be used with ${model}, which takes only text.`, remedy);
    const cells = attach.map((name) => findAttached(table, name));
    const folder = attachFrom === undefined ? undefined : await openConfined(attachFrom, '--attach-from');
    return new Attachments(cells, rules, model, folder);
  }

  private constructor(cells: Cell[], rules: MediaRules, model: string, folder?: ConfinedFolder) {
    this.#cells = cells;
    this.rules = rules;
    this.#model = model;
    this.#folder = folder;
    this.#limit = pLimit(folder?.concurrency ?? 1);
    this.reads = columnsOfCells(cells);
    this.readsFiles = !!folder;
    this.settings = { cells: cells.map(({ path }) => path), readsFiles: this.readsFiles };
  }

  /** It throws for a file that cannot be sent. */
  async of(row: Row, signal?: AbortSignal): Promise<Attachment[]> {
    const sources = this.#cells.flatMap((cell) => sourcesIn(cellValue(row, cell)).map((source) => ({ cell, source })));
    checkCount(sources.length, this.rules, this.#model);
    const files: Attachment[] = [];
    for (const { cell, source } of sources)
      files.push(
        await this.#limit(() =>
          typeof source === 'string'
            ? this.#fromFile(source, signal)
            : this.#describe(`The file in ${cell.name}`, source, () => async () => ({ bytes: source })),
        ),
      );
    checkTotal(files, this.rules, this.#model);
    return files;
  }

  tokensOf(files: readonly Attachment[]): number {
    return sum(files, (file) => this.rules.tokens(file));
  }

  /** The most that the files can be billed. */
  usageOf(files: readonly Attachment[]): Required<Pick<Usage, 'input' | 'image' | 'audio'>> {
    const most = (file: Attachment): number => (this.rules.maxTokens ?? this.rules.tokens)(file);
    const input = sum(files, most);
    const audio = sum(files, (file) => (file.kind === 'audio' ? most(file) : 0));
    return { input, audio, image: input - audio };
  }

  async #describe(name: string, bytes: Uint8Array, load: (hash: string) => Attachment['load']): Promise<Attachment> {
    const media = await checkFile(bytes, this.rules, this.#model).catch((error: unknown) => {
      throw new Error(`${name} ${messageOf(error)}.`);
    });
    const hash = hashBytes(bytes);
    return { ...media, hash, size: bytes.length, base64: placeholderFor(hash), load: load(hash) };
  }

  async #fromFile(path: string, signal?: AbortSignal): Promise<Attachment> {
    const name = clip(displayPath(path), 200);
    const folder = this.#folder;
    if (!folder) throw new Error(`${name} is not read, since no --attach-from says where paths and URLs may lie.`);
    const most = largestFile(this.rules);
    const bytes = await folder.read(path, most, signal);
    if (!bytes) throw new Error(`${name} is larger than the ${formatBytes(most)} that ${this.#model} takes.`);
    const readAgain = (hash: string) => async (): Promise<Loaded> => {
      const again = await folder.read(path, most, signal).catch((error: unknown) => {
        throw new InputError(messageOf(error), { isRetryable: true });
      });
      if (again && hashBytes(again) === hash) return { bytes: again, release: () => free(again) };
      throw new InputError(`${name} changed between being hashed and being sent.`, { isRetryable: true });
    };
    return this.#describe(name, bytes, readAgain).finally(() => free(bytes));
  }
}

/** Other machines read a local folder at the same path, as they do the input. */
export const attachFromReference: Reference = {
  collect: (folder, collector) => (isLocal(folder) ? resolve(folder) : collector.addFile(folder)),
};
