import { isAbsolute } from 'node:path';
import { parse, quote } from 'shell-quote';
import { shellWord } from '../../common/shell-word.js';
import { isFile, isFolder } from '../../storage/is-file.js';
import { isLocal } from '../../storage/paths.js';
import type { Reference } from '../definition.js';
import { candidatesOf } from './command-words.js';

/** What `resolve` puts before a command. */
const CHANGE_FOLDER = /^cd (.+?)( \|\| exit 127; )/s;

export const withoutFolder = (command: string): string => command.replace(CHANGE_FOLDER, '');

export const commandReference: Reference = {
  // A library cannot change the folder of its process, so the shell does.
  resolve(command, folder) {
    if (!isLocal(folder)) return command;
    return process.platform === 'win32'
      ? `cd /d "${folder}" && ${command}`
      : `cd ${shellWord(folder)} || exit 127; ${command}`;
  },
  collect(command, collector) {
    // A program or file that is named by its full path is taken to be on every machine.
    for (const { word, path } of candidatesOf(command))
      if (!isAbsolute(word) && !word.startsWith('~') && isFile(path)) collector.addFile(path);
    return command.replace(CHANGE_FOLDER, (all, word: string, rest: string) => {
      const [folder] = parse(word);
      return typeof folder === 'string' && isFolder(folder) ? `cd ${quote([collector.addFolder(folder)])}${rest}` : all;
    });
  },
};
