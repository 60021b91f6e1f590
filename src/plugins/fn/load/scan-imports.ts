import jsTokens, { type Token } from 'js-tokens';

export interface ScannedScript {
  /** What follows `from`, `import` or `require`. `isCall` is set for those that are run as functions. */
  imports: Array<{ specifier: string; isCall: boolean }>;
  /** Some module is named by more than one plain text, or `require` may go by another name. */
  hasComputedImport: boolean;
  /** The texts that may be paths, unless they name a file to write. `isPrefix` is set if more is added to one. */
  paths: Array<{ text: string; isPrefix: boolean }>;
}

const NOT_CODE = /Comment|WhiteSpace|LineTerminator/;

const textOf = (token: Token | undefined): string | undefined =>
  token?.type === 'StringLiteral' || token?.type === 'NoSubstitutionTemplate' ? token.value.slice(1, -1) : undefined;

/** Finds the imports of JavaScript or TypeScript, and none that only stand in a comment or a text. */
export function scanImports(source: string): ScannedScript {
  const tokens = [...jsTokens(source)].filter(({ type }) => !NOT_CODE.test(type));
  const scanned: ScannedScript = { imports: [], hasComputedImport: false, paths: [] };
  for (const [at, token] of tokens.entries()) {
    const near = (offset: number): string => tokens[at + offset]?.value ?? '';
    const isCall = (token.value === 'import' || token.value === 'require') && near(1) === '(';
    const specifier = textOf(tokens[at + (isCall ? 2 : 1)]);
    if (specifier !== undefined && (isCall || token.value === 'from' || token.value === 'import'))
      scanned.imports.push({ specifier, isCall });
    scanned.hasComputedImport ||=
      (isCall && (specifier === undefined || !/^[,)]$/.test(near(3)))) ||
      (token.value === 'Worker' && near(-1) === 'new') ||
      (token.value === 'createRequire' && near(1) === '(' && near(-2) !== 'require');

    const text = token.type === 'TemplateHead' ? token.value.slice(1, -2) : textOf(token);
    const isWritten = near(-1) === '(' && /[wW]rite|append|open/.test(near(-2));
    if (text && /^[\w./@-]+$/.test(text) && !isWritten)
      scanned.paths.push({ text, isPrefix: token.type === 'TemplateHead' || near(1) === '+' });
  }
  return scanned;
}
