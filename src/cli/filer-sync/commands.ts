// Recognises a `weed` command line. A command's code is loaded only when it runs.
import type { Invocation, WeedInvocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';
import { GLOBAL_FLAGS } from './flags/definitions.js';

interface WeedCommand {
  readonly name: string;
  readonly summary: string;
  load(): Promise<(invocation: WeedInvocation) => Promise<Outcome>>;
}

export const WEED_COMMANDS: readonly WeedCommand[] = [
  {
    name: 'filer.sync',
    summary: 'follow one way or both, with the flags of "weed filer.sync"',
    load: async () => (await import('./filer-sync.js')).filerSync,
  },
  {
    name: 'filer.sync.verify',
    summary: 'compare, with the flags and output of "weed filer.sync.verify"',
    load: async () => (await import('./filer-sync-verify.js')).filerSyncVerify,
  },
];

/** Undefined if the line names neither command. */
export function findWeedCommand(
  argv: readonly string[],
): ((invocation: Omit<Invocation, 'flags'>) => Promise<Outcome>) | undefined {
  const line = argv[0] === 'help' ? [...argv.slice(1, 2), '-h'] : argv;
  let index = 0;
  for (let word = line[0]; word?.startsWith('-'); word = line[index]) index += takesNextWord(word) ? 2 : 1;
  const command = WEED_COMMANDS.find(({ name }) => name === line[index]);
  if (!command) return undefined;
  const parts = { globalArguments: line.slice(0, index), commandArguments: line.slice(index + 1) };
  return async (invocation) => (await command.load())({ ...invocation, ...parts });
}

function takesNextWord(word: string): boolean {
  return Object.entries(GLOBAL_FLAGS).some(([name, { type }]) => type !== 'bool' && word.replace(/^--?/, '') === name);
}
