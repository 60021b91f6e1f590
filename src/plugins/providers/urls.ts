/** `https://host`, `https://host/v1` and `https://host/v1/messages` all lead to the last. */
export function withPath(base: URL, path: string): URL {
  const root = base.pathname.replace(/\/+$/, '');
  const steps = path.split('/');
  const starts = steps.map((_, index) => steps.slice(0, index + 1).join('/'));
  const shared = starts.findLast((start) => root.endsWith(start)) ?? '';
  const url = new URL(base);
  url.pathname = root + path.slice(shared.length);
  url.hash = '';
  return url;
}

/** `base` with a path after its own, and with parameters. */
export function urlAt(base: URL, path: string, query: Record<string, string | number | undefined> = {}): URL {
  const url = new URL(base);
  url.pathname = url.pathname.replace(/\/+$/, '') + path;
  for (const [name, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(name, String(value));
  return url;
}
