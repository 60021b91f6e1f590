// What a name says about a file or folder that was not asked for by that name.
import { formatByName } from '../../formats/input/detect-format.js';

const anyOf = (...patterns: RegExp[]): RegExp => new RegExp(patterns.map(({ source }) => source).join('|'), 'i');

/** What writers, tools and systems leave beside a table. It never holds the table's rows. */
const MARKER = anyOf(
  /^_(SUCCESS|(common_)?metadata|(started|committed)_.*|manifest(\.json)?|bucketline.*|_MACOSX|_pycache__)$/,
  /^_(delta_log|spark_metadata|symlink_format_manifest|impala_insert_staging)$/,
  /^\.(git|svn|hg|dvc|cache|ipynb_checkpoints|hoodie|Trash.*|[_#].*)$/,
  /\.crc$|_\$folder\$$|^~\$|^(lost\+found|Thumbs\.db|desktop\.ini|Icon\r)$/,
);

/** Spark does read a folder such as `_id=1`. */
const HIDDEN = /^\.|^_[^=]*$/;

const SIDE_FILE = anyOf(
  /^(readme|licen[cs]e|notice|copying|changelog|authors|citation)(\.(txt|rst|cff))?$/,
  /^(makefile|dockerfile|version|success|done|(md5|sha\d+)sums?(\.txt)?|checksums?(\.txt)?)$/,
  /\.(md|pdf|html?|ya?ml|toml|py|ipynb|sql|sh|lock|md5|sha\d+|checksum)$/,
  // Redshift's and Athena's lists of files, and Athena's column types.
  /manifest$|^[\da-f-]{36}-manifest\.csv$|\.metadata$/,
);

const BACKUP_OR_UNFINISHED = anyOf(
  /~$|^#.*#$|\.(bak|old|orig|swp|te?mp|crdownload|partial|incomplete|inprogress|filepart|_COPYING_)$/,
  // Dask names its CSV files 0.part, 1.part and so on.
  /\.\w+\.part$/,
  /\.(te?mp|partial|inprogress)\.\w+$/,
);

/** Hive itself writes files with no extension. */
const NO_EXTENSION = /^[^.]+(\.(gz|zst|zstd))?$/i;

export type NameKind = 'marker' | 'hidden' | 'side' | 'backup' | 'table' | 'unknown';

export function kindOfFolder(name: string): 'marker' | 'hidden' | undefined {
  return MARKER.test(name) ? 'marker' : HIDDEN.test(name) ? 'hidden' : undefined;
}

/** `ending` is that of the pattern which matched it. One such as `.bak` asks for backups. */
export function kindOfFile(name: string, mayBeHidden = false, ending = ''): NameKind {
  const kind = mayBeHidden ? undefined : kindOfFolder(name);
  if (kind) return formatByName(name) ? kind : 'marker';
  if (SIDE_FILE.test(name) && !SIDE_FILE.test(ending)) return 'side';
  if (BACKUP_OR_UNFINISHED.test(name) && !BACKUP_OR_UNFINISHED.test(ending)) return 'backup';
  return formatByName(name) || NO_EXTENSION.test(name) ? 'table' : 'unknown';
}
