// The interface to every place that holds bytes. files.ts chooses the store for a path.

/** What a store can do. Code above `storage/` asks for these, and never whether a path is a URL. */
export interface Capabilities {
  /** Its files are on this machine: access is fast, and Node, SQLite and other programs can open them by path. */
  isLocal: boolean;
  /** Folders exist by themselves. Without that they are prefixes of keys, and one listing covers all depths. */
  hasFolders: boolean;
  canList: boolean;
  canWrite: boolean;
  /** A file is committed by renaming it from a staging folder, so removing that folder stops its writer. */
  canRename: boolean;
}

export interface Entry {
  /** `other` can be read only once, from its start: a pipe, or a file on a server that sends no ranges. */
  kind: 'file' | 'folder' | 'other';
  size: number;
  modifiedAt: number;
  /** Changes whenever a file's content may have. */
  version: string;
}

export interface ListedFile extends Omit<Entry, 'kind'> {
  /** From the folder that was listed, with forward slashes. */
  path: string;
}

export interface ByteSource {
  readonly path: string;
  readonly size: number;
  /** Changes whenever the content may have. */
  readonly version: string;
  /** Changes when it is written to, even while it is open, but not when it is renamed or linked. */
  readWriteMark(): Promise<string>;
  /** Fewer bytes than asked for only at the end. */
  read(offset: number, length: number): Promise<Uint8Array>;
  close(): Promise<void>;
}

/** Where an output's bytes go. */
export interface Sink {
  readonly path: string;
  write(pieces: readonly Uint8Array[]): Promise<void>;
  /** No more will be written. */
  finish(): Promise<void>;
  /** Lets readers see it. */
  commit(): Promise<void>;
  /** Removes what was written, where that can be done and it was not committed. */
  discard(): Promise<void>;
}

/** A finished file that waits in a staging folder, and is not yet synced. */
export interface Staged {
  stagedPath: string;
  size: number;
}

export interface Store {
  stat(path: string): Promise<Entry | undefined>;
  /** With the `version` of a source that was opened before, bytes that were fetched then may be used again. */
  open(path: string, version?: string): Promise<ByteSource>;
  /** All of a small file. Undefined if it is missing. */
  readBytes(path: string): Promise<Buffer<ArrayBuffer> | undefined>;
  /** Copies a file to a local path. Without it, that is done by ranges. */
  download?(path: string, to: string, signal?: AbortSignal): Promise<void>;
}

/** A store that can list and write. Each `staging` is a folder of the same store, for unfinished files. */
export interface WritableStore extends Store {
  /** The names in a folder; none if it does not exist. */
  list(folder: string): Promise<string[]>;
  /** Every file under a folder. A store may leave out those whose paths do not begin with `prefix`. */
  listAll(folder: string, prefix?: string): Promise<ListedFile[]>;
  /** A sink whose file appears whole when it is committed. */
  createFile(path: string, staging: string): Promise<Sink>;
  /** A sink whose `finish` leaves its file in `staging` and holds nothing open. `commitStaged` gives the file its name. */
  createStaged(path: string, staging: string): Promise<Sink & Staged>;
  commitStaged(file: Staged, path: string, staging: string): Promise<void>;
  /** Writes a file that is held in memory. It appears whole, but may not outlast a power cut. */
  put(path: string, content: Uint8Array | string): Promise<void>;
  /** Copies a file of the same store that will not be changed in place. The copy appears whole. */
  copy(from: string, to: string): Promise<void>;
  /** Resolves to false if the file exists. Of several that try at once, one succeeds. */
  writeIfAbsent(path: string, text: string, staging: string): Promise<boolean>;
  /** Removes a file, or a folder with all in it. */
  remove(path: string): Promise<void>;
  /** Writes a small file under a name that nobody else uses. */
  createLock(path: string, text: string): Promise<void>;
  /** Writes it again. Resolves to false if it has been removed. */
  renewLock(path: string, text: string): Promise<boolean>;
  /** Makes a staging folder that shows in listings. */
  makeStaging(folder: string): Promise<void>;
  /** Removes it, and whatever its unfinished files hold elsewhere. */
  clearStaging(folder: string): Promise<void>;
}
