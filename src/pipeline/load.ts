import { suggest } from '../common/nearest.js';
import { type Flags, type Parsed, parseOptions } from '../common/options.js';
import { basename, dirname, join, resolve } from '../storage/paths.js';
import { type ErrorAtLine, type MapNode, readDocument } from './document.js';
import { sortSteps } from './graph.js';
import { keyOf, STEP_NAME } from './keys.js';
import { commandOptions, fileOptions } from './options.js';
import { resolvePaths } from './paths.js';
import { readStep, type Step } from './step.js';
import { ValueParser } from './values.js';
import type { Variables } from './variables.js';

export interface Pipeline {
  file: string;
  /** Each after those that it needs. */
  steps: Step[];
  /** The options at the top of the file, unless the command gives its own. */
  options: Parsed<typeof fileOptions>;
  workFolder: string;
}

const TOP_KEYS = ['steps', ...Object.keys(fileOptions).map(keyOf)];
const SHAPE = 'Write "steps:", and under it a name for each step, with "from" and its other keys under that.';

function stepsIn({ entries, line }: MapNode, errorAt: ErrorAtLine): MapNode['entries'] {
  for (const [key, entry] of entries) {
    // As in Compose files, an `x-` key is a place for anchors.
    if (TOP_KEYS.includes(key) || key.startsWith('x-') || key === '$schema') continue;
    throw errorAt(entry.line, `there is no key "${key}" at the top.`, suggest(key, TOP_KEYS, 'keys'));
  }
  const steps = entries.get('steps');
  if (steps?.value.kind === 'list') throw errorAt(steps.line, '"steps" is a list, so they have no names.', SHAPE);
  if (steps?.value.kind !== 'map' || steps.value.entries.size === 0)
    throw errorAt(steps?.line ?? line, 'there are no steps.', SHAPE);

  // A name is also that of a file, perhaps on a disk that ignores letter case.
  const seen = new Set<string>();
  for (const [name, entry] of steps.value.entries) {
    if (!STEP_NAME.test(name))
      throw errorAt(entry.line, `a step cannot be named "${name}".`, 'Use A to Z, a to z, digits, _ and -.');
    if (seen.has(name.toLowerCase()))
      throw errorAt(entry.line, `"${name}" differs from another step only in letter case.`, 'Rename one.');
    seen.add(name.toLowerCase());
  }
  return steps.value.entries;
}

/** Reads and checks the whole file. `given` are the command's flags, whose paths start from the current folder. */
export async function loadPipeline(file: string, given: Flags, variables: Variables): Promise<Pipeline> {
  const { errorAt } = variables;
  const values = new ValueParser(variables);
  const root = await readDocument(file);
  if (root.kind !== 'map') throw errorAt(root.line, 'there are no steps.', SHAPE);
  const entries = stepsIn(root, errorAt);

  const home = dirname(resolve('.', file));
  const overriding = Object.entries(given).filter(([key, value]) => key in fileOptions && value !== undefined);
  const inFile = await resolvePaths(values.flags(root, fileOptions), fileOptions, home);
  const options = parseOptions(fileOptions, { ...inFile, ...Object.fromEntries(overriding) });
  const workFolder = options.workDir ? resolve('.', options.workDir) : join(home, `.${basename(file)}.bucketline`);

  const context = { values, home, workFolder, stepNames: [...entries.keys()] };
  const steps: Step[] = [];
  for (const [name, { line, value }] of entries) {
    const step = await readStep(name, line, value, context);
    steps.push(
      step.plugin && parseOptions(commandOptions, given).offline
        ? { ...step, flags: { ...step.flags, offline: true } }
        : step,
    );
  }
  variables.checkAllUsed(file);
  return { file, steps: await sortSteps(steps, errorAt), options, workFolder };
}
