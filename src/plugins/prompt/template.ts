import { usageError } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import type { Hooks } from '../../common/hooks.js';
import { clip } from '../../common/text.js';
import type { Row } from '../../engine/plugin.js';
import type { Attachment } from '../attach/attachment.js';
import { type Cell, cellText, isBlank } from '../cells.js';
import type { TableInfo } from '../definition.js';
import { namesNoColumn, warnOfSingleBraces } from '../likely-slips.js';
import type { Messages } from '../providers/provider.js';
import { estimateTokens } from '../providers/tokens.js';
import { hashSecret } from '../secrets/credentials.js';
import {
  columnsIn,
  describeTemplate,
  inlineOrFile,
  parseTemplate,
  requireVariables,
  type Template,
  variablesIn,
} from '../template.js';

export interface Input {
  /** The row's text for each column of the templates. Variables are put in only when a request is made. */
  texts: string[];
  attachments: readonly Attachment[];
  /** What was wrong with an earlier answer. */
  feedback?: string;
}

/** No provider caches a shorter prompt, and marking one that is too short for the model costs nothing. */
const MIN_CACHED_TOKENS = 400;

export class PromptTemplate {
  readonly columns: Cell[];
  /** The values of the `{{env.…}}` placeholders. */
  readonly secrets: string[];
  readonly #system: Template;
  readonly #user: Template;

  static async read(
    options: { prompt: string; system?: string; attach?: unknown },
    table: TableInfo,
    hooks: Hooks,
  ): Promise<PromptTemplate> {
    const parse = async (given: string, flag: string): Promise<Template> =>
      parseTemplate(await inlineOrFile(given, flag), flag, table);
    const user = await parse(options.prompt, '--prompt');
    if (user.every((part) => typeof part === 'string' && part.trim() === ''))
      throw usageError('--prompt is empty.', 'Say what to ask about each row.');
    const system = await parse(options.system ?? '', '--system');
    const template = new PromptTemplate(system, user);
    if (template.columns.length === 0 && !options.attach) throw namesNoColumn('--prompt', [system, user], table);
    warnOfSingleBraces([system, user], table, hooks);
    return template;
  }

  private constructor(system: Template, user: Template) {
    requireVariables(variablesIn(system, user));
    this.#system = system;
    this.#user = user;
    this.columns = [...new Map(columnsIn(system, user).map((column) => [column.name, column])).values()];
    this.secrets = variablesIn(system, user).map(({ value }) => value);
  }

  describe(): string {
    return [this.#user, this.#system].map(describeTemplate).filter(Boolean).join(' | system: ');
  }

  /** Null for a row that has nothing to ask about. */
  inputOf(row: Row, maxChars: number | undefined, attachments: readonly Attachment[] = []): Input | null {
    const input = { texts: this.columns.map((column) => clip(cellText(row, column), maxChars)), attachments };
    if (attachments.length > 0) return input;
    return this.columns.length === 0 || isBlank(row, this.columns) || !this.messages(input).user.trim() ? null : input;
  }

  /** `mask` stands in for each variable. */
  messages({ texts, attachments, feedback }: Input, mask?: string): Messages {
    const fill = (template: Template): string =>
      template
        .map((part) => {
          if (typeof part === 'string') return part;
          return 'variable' in part ? (mask ?? part.value) : texts[this.#placeOf(part)];
        })
        .join('');
    const system = fill(this.#system);
    const firstColumn = this.#system.findIndex((part) => typeof part !== 'string' && 'column' in part);
    const shared = firstColumn < 0 ? system : fill(this.#system.slice(0, firstColumn));
    return {
      system: system.trim() === '' ? undefined : system,
      shared: estimateTokens(shared) >= MIN_CACHED_TOKENS && shared.trim() ? shared : undefined,
      user: fill(this.#user) + (feedback ? `\n\n${feedback}` : ''),
      attachments,
    };
  }

  /** Names the template for the cache. A column is only a placeholder: the same values under another name ask the same. */
  async identity(): Promise<string> {
    const outline = hashValue(
      [this.#system, this.#user].map((template) =>
        template.map((part) => (typeof part === 'string' ? part : this.#placeOf(part))),
      ),
    );
    if (this.secrets.length === 0) return outline;
    return hashSecret(JSON.stringify(this.secrets), outline);
  }

  #placeOf(placeholder: Exclude<Template[number], string>): number {
    return this.columns.findIndex(({ name }) => 'column' in placeholder && placeholder.column.name === name);
  }
}
