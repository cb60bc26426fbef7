import type { WeedInvocation } from '../../invocation.js';
import { formatRows } from '../../output/format.js';
import { type FlagTable, type FlagValues, GLOBAL_FLAGS, type GlobalFlags } from './definitions.js';
import { parseFlags } from './parse.js';

export interface Manual<Table extends FlagTable> {
  readonly name: string;
  readonly description: readonly string[];
  readonly flags: Table;
  readonly examples: readonly (readonly [purpose: string, flags: string])[];
}

/** Also sets how much is printed. Undefined if the line only asked for help, which is then printed. */
export function readCommandLine<Table extends FlagTable>(
  { output, globalArguments, commandArguments }: WeedInvocation,
  manual: Manual<Table>,
): { readonly global: GlobalFlags; readonly flags: FlagValues<Table> } | undefined {
  output.mode = {};
  const { warn } = output.reporter();
  const global = parseFlags(GLOBAL_FLAGS, { words: globalArguments, variables: {}, warn });
  const flags = global && parseFlags(manual.flags, { words: commandArguments, variables: process.env, warn });
  if (!global || !flags) return void helpLines(manual).forEach((line) => output.print(line));
  output.mode = { verbose: (global.v ?? 0) > 0 };
  for (const name of ['logdir', 'log_json'] as const) {
    if (global[name]) warn(`-${name} has no effect: messages go to standard error, as plain lines`);
  }
  return { global, flags };
}

function helpLines({ name, description, flags, examples }: Manual<FlagTable>): string[] {
  const rows = Object.entries(flags).map(
    ([flag, { type, help }]) => [`-${flag}${type === 'bool' ? '' : ` ${type}`}`, help] as const,
  );
  return [
    `Usage: weedsync [-v=1] [-config_dir=FOLDER] ${name} -a HOST:PORT -b HOST:PORT [flags]`,
    '',
    ...description,
    '',
    'Flags:',
    ...formatRows(rows).map((row) => `  ${row}`),
    '',
    'Examples:',
    ...examples.flatMap(([purpose, line]) => [`  # ${purpose}`, `  weedsync ${name} ${line}`]),
  ];
}
