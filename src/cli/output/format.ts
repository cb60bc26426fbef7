// Figures as people read them.

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function formatBytes(bytes: number): string {
  let power = 0;
  for (; bytes >= 1023.5 && power < BYTE_UNITS.length - 1; power++) bytes /= 1024;
  return `${bytes.toFixed(power === 0 || bytes >= 99.95 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

/** The two largest units, in a form that can be given back as a DURATION. */
export function formatSeconds(seconds: number): string {
  if (seconds === 0) return '0s';
  if (seconds < 0.9995) return `${Math.max(1, Math.round(seconds * 1000))}ms`;
  if (seconds < 9.95) return `${seconds.toFixed(1)}s`;
  const rounded = Math.round(seconds);
  const count = (unit: number, wrap = Infinity): number => Math.floor(rounded / unit) % wrap;
  if (rounded < 60) return `${rounded}s`;
  if (rounded < 3600) return `${count(60)}m${count(1, 60)}s`;
  if (rounded < 86_400) return `${count(3600)}h${count(60, 60)}m`;
  return `${count(86_400)}d${count(3600, 24)}h`;
}

/** For a figure that ticks, where tenths would only flicker. */
export function formatWholeSeconds(seconds: number): string {
  return seconds < 10 ? `${Math.floor(seconds)}s` : formatSeconds(seconds);
}

/** Not toLocaleString, whose first call takes tens of milliseconds. */
export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

export type Row = readonly [label: string, value: string];

/** Lines of `label  value`, with the values under one another. */
export function formatRows(rows: readonly Row[]): string[] {
  const width = Math.max(...rows.map(([label]) => label.length));
  return rows.map(([label, value]) => `${label.padEnd(width)}  ${value}`);
}

/** A path, with a slash after a folder's name and the old path before a rename's. */
export function formatPath(path: string, isDirectory: boolean, from?: string): string {
  const mark = (name: string): string => (isDirectory && !name.endsWith('/') ? `${name}/` : name);
  return from === undefined ? mark(path) : `${mark(from)} -> ${mark(path)}`;
}
