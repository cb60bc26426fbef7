// The parts of --help that commander does not write.
import { FLAGS, type Flag } from './arguments/flags.js';
import type { CommandDefinition } from './command-definition.js';
import { formatRows } from './output/format.js';

const VALUE_FORMS: [placeholder: string, form: string][] = [
  ['SOURCE', 'host:port[.grpcPort][,host:port...][/path] of the filers'],
  ['TARGET', 'the same; the port defaults to 8888 and the path to /'],
  ['COPY', "host:port/path of a job's target, or of any path below it"],
  ['DEST', 'the same, on any cluster'],
  ['TIME', '2026-03-01T12:00:00Z, an age (90m), a position as printed, now, or 0'],
  ['DURATION', '500ms, 90s, 1h30m, 2d'],
  ['SIZE', '512KiB, 4MiB, 10MB'],
  ['PATTERN', 'a glob as in .gitignore, relative to the source path'],
];

export const OVERVIEW = `
Examples:
  weedsync sync east:8888/buckets west:8888/buckets
  weedsync status east:8888/buckets west:8888/buckets
  weedsync sync --help

Exit codes:
  0  done, and the copy is whole     4  another process runs this job
  1  failed; running again may work  5  stopped early; progress is saved
  2  wrong usage or configuration    6  stopped by a guard
  3  finished, but something differs`;

export function helpFooter({
  operands,
  flags,
  examples,
}: Pick<CommandDefinition, 'operands' | 'flags' | 'examples'>): string {
  const placeholders = flags.map((name): Flag => FLAGS[name]).map((flag) => flag.kind !== 'switch' && flag.placeholder);
  const forms = VALUE_FORMS.filter(([name]) => operands.includes(name) || placeholders.includes(name));
  return [
    ...(forms.length > 0 ? ['', 'Values:', ...formatRows(forms).map((row) => `  ${row}`)] : []),
    '',
    'Examples:',
    ...examples.flatMap(([purpose, line]) => [`  # ${purpose}`, `  weedsync ${line}`]),
  ].join('\n');
}
