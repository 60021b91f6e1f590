import picomatch from 'picomatch';
import { usageError } from '../common/errors.js';
import { suggest } from '../common/nearest.js';
import { realpath } from '../storage/files.js';
import { isWithin, shortPath } from '../storage/paths.js';
import type { ErrorAtLine } from './document.js';
import type { Step, StepSource } from './step.js';

/** Whether a pattern would find a file that need not exist yet, or a folder above it. */
function wouldMatch(pattern: string, path: string): boolean {
  const { isGlob, base, glob } = picomatch.scan(pattern);
  return isGlob && path.startsWith(`${base}/`) && picomatch.isMatch(path.slice(base.length + 1), [glob, `${glob}/**`]);
}

function checkOutputs(steps: readonly Step[], outputs: ReadonlyMap<Step, string>, errorAt: ErrorAtLine): void {
  for (const [index, step] of steps.entries()) {
    const own = outputs.get(step) as string;
    const other = steps.slice(0, index).find((other) => {
      const theirs = outputs.get(other) as string;
      const bothAppend = own === theirs && step.flags.append && other.flags.append;
      return !bothAppend && (isWithin(own, theirs) || isWithin(theirs, own));
    });
    if (other) {
      const message = `the steps "${other.name}" and "${step.name}" both write to ${shortPath(other.output)}.`;
      throw errorAt(step.lines.get('to') ?? step.line, message, 'Give each its own "to".');
    }
  }
}

/** Finds what each step needs: the steps that it names, and those that write where it reads. */
async function connect(steps: readonly Step[], errorAt: ErrorAtLine): Promise<void> {
  const outputs = new Map<Step, string>();
  for (const step of steps) outputs.set(step, await realpath(step.output));
  checkOutputs(steps, outputs, errorAt);

  async function writersOf(source: StepSource): Promise<Step[]> {
    source.path = steps.find(({ name }) => name === source.step)?.output ?? source.path;
    const path = await realpath(source.path);
    return steps.filter((step) => {
      const output = outputs.get(step) as string;
      if (output === path) source.step ??= step.name;
      if (source.step) return output === path;
      return isWithin(output, path) || isWithin(path, output) || wouldMatch(path, output);
    });
  }
  for (const step of steps) {
    for (const source of step.sources) {
      if (source.step === step.name)
        throw errorAt(
          source.line,
          `the step "${step.name}" reads from itself.`,
          `For a file or folder of that name, write ./${step.name}.`,
        );
      const writers = await writersOf(source);
      if (writers.includes(step)) {
        const message = `the step "${step.name}" would write ${shortPath(step.output)} into its own input, ${shortPath(source.path)}.`;
        throw errorAt(
          step.lines.get('to') ?? source.line,
          message,
          step.lines.has('to') ? 'Choose another "to".' : 'Choose another "work-dir".',
        );
      }
      step.needs = [...new Set([...step.needs, ...writers.map(({ name }) => name)])];
    }
  }
}

/** The steps in the file's order, except that each follows those that it needs. */
export async function sortSteps(steps: readonly Step[], errorAt: ErrorAtLine): Promise<Step[]> {
  await connect(steps, errorAt);
  const ordered = new Set<Step>();
  function visit(step: Step, waiting: readonly Step[]): void {
    if (waiting.includes(step)) {
      const cycle = [...waiting.slice(waiting.indexOf(step)), step].map(({ name }) => name);
      const last = waiting[waiting.length - 1];
      const message = `the steps form a cycle: ${cycle[0]} needs ${cycle.slice(1).join(', which needs ')}.`;
      throw errorAt(last.lines.get('from') as number, message, 'Change a "from", or a "to" that another step reads.');
    }
    if (ordered.has(step)) return;
    for (const needed of steps.filter(({ name }) => step.needs.includes(name))) visit(needed, [...waiting, step]);
    ordered.add(step);
  }
  for (const step of steps) visit(step, []);
  return [...ordered];
}

/** The named steps and what they need; all, if none is named. */
export function selectSteps(ordered: readonly Step[], wanted: readonly string[]): Step[] {
  const names = ordered.map(({ name }) => name);
  const unknown = wanted.find((name) => !names.includes(name));
  if (unknown !== undefined) throw usageError(`There is no step "${unknown}".`, suggest(unknown, names, 'steps'));
  const chosen = new Set(wanted.length > 0 ? wanted : names);
  for (const step of ordered.toReversed()) if (chosen.has(step.name)) for (const name of step.needs) chosen.add(name);
  return ordered.filter(({ name }) => chosen.has(name));
}
