import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { readHubSettings } from '../../plugins/embed/local/hub/settings.js';
import { HUB_ID, locateModel } from '../../plugins/embed/local/locate.js';
import { CONFIG_FILES, type Model, TOKENIZER_FILE } from '../../plugins/embed/local/model.js';
import { findImports, PROVIDED_MODULES, SCRIPT } from '../../plugins/fn/load/local-files.js';
import { scanImports } from '../../plugins/fn/load/scan-imports.js';
import { signatureFileOf } from '../../plugins/fn/source-signatures.js';
import { FileTree, type TarEntry } from './file-tree.js';
import { addPackages, findAbove } from './packages.js';

const INDEX = 'bundle.json';
const MODELS = 'models';

export function checkExists(path: string, flag: string): void {
  if (!existsSync(path)) throw usageError(`${flag}: there is no file or folder ${path}.`, 'Check the path.');
}

/** What of the user's own goes to a cluster: files, which keep their places around the current folder, and models. */
export class JobFiles {
  readonly #tree = new FileTree();
  readonly #models = new Map<string, TarEntry>();

  constructor() {
    this.#tree.addEmptyFolder('.');
  }

  /** A script brings the files and packages that it imports. */
  add(path: string, flag: string): void {
    checkExists(path, flag);
    this.#tree.add(path);
    if (!statSync(path).isFile()) return;
    if (existsSync(signatureFileOf(path))) this.#tree.add(signatureFileOf(path));
    if (SCRIPT.test(path)) this.#addImports(this.#tree.resolveLinks(path));
  }

  addEmptyFolder(folder: string): void {
    this.#tree.addEmptyFolder(folder);
  }

  /** `name` is what follows `local:`. Resolves to the model's folder, unless it is from the hub. */
  async addModel(name: string, hooks: Hooks, dryRun = false): Promise<string | undefined> {
    const model = await locateModel({ ...hooks, model: name, dryRun });
    if (!model) return undefined;
    const { folder } = model;
    const inCache = relative(readHubSettings().cacheFolder, folder);
    if (existsSync(name) || !HUB_ID.test(name)) {
      for (const file of filesOf(model)) this.#tree.add(file);
      return folder;
    }
    const ref = join(folder, '../../refs', HUB_ID.exec(name)?.groups?.revision ?? 'main');
    for (const file of [...filesOf(model), ...[ref].filter((each) => existsSync(each))])
      this.#models.set(file, { name: join(MODELS, inCache, relative(folder, file)), file });
    return undefined;
  }

  get entries(): TarEntry[] {
    const { members, nameOf } = this.#tree.layOut('files');
    return [
      { name: INDEX, text: JSON.stringify({ format: 1, cwd: nameOf('.') }) },
      ...members,
      ...this.#models.values(),
    ];
  }

  #addImports(entry: string): void {
    const scripts = new Set([entry]);
    for (const script of scripts) {
      const text = readFileSync(script, 'utf8');
      for (const file of findImports(text, script)) {
        this.#tree.add(file);
        if (SCRIPT.test(file)) scripts.add(this.#tree.resolveLinks(file));
      }
      // It says whether a .js file is a module.
      const manifest = findAbove(dirname(script), 'package.json');
      if (manifest) this.#tree.add(manifest);
      const names = scanImports(text).imports.flatMap(
        ({ specifier }) => /^(@[\w.-]+\/)?\w[\w.-]*(?=\/|$)/.exec(specifier)?.[0] ?? [],
      );
      const packages = names.filter((name) => !Object.hasOwn(PROVIDED_MODULES, name));
      addPackages(this.#tree, dirname(script), packages);
    }
  }
}

const filesOf = ({ folder, graph, externalWeights = graph }: Model): string[] =>
  [TOKENIZER_FILE, graph, externalWeights, ...Object.values(CONFIG_FILES)]
    .map((file) => join(folder, file))
    .filter((file) => existsSync(file));

/** Makes this process find an unpacked bundle's models as their owner did. */
export function useBundledModels(root: string): void {
  const models = resolve(root, MODELS);
  if (existsSync(models)) Object.assign(process.env, { HF_HUB_CACHE: models, HF_HUB_OFFLINE: '1' });
}

export function enterBundle(root: string): void {
  process.chdir(join(root, JSON.parse(readFileSync(join(root, INDEX), 'utf8')).cwd));
}
