import type { FlagName } from './arguments/flags.js';
import type { Invocation } from './invocation.js';
import type { Outcome } from './outcome.js';

export interface CommandDefinition {
  readonly name: string;
  readonly operands: readonly string[];
  /** Set if a job file may stand for SOURCE and TARGET. With 'all at once', the command is given the file itself. */
  readonly jobFile?: 'any jobs' | 'one job' | 'all at once';
  /** Set if one endpoint may stand alone, as the target. */
  readonly takesTargetAlone?: boolean;
  readonly summary: string;
  readonly details: string;
  /** The flags besides the output flags, which every command has. */
  readonly flags: readonly FlagName[];
  /** Where a flag means something else here than in `sync`. */
  readonly flagHelp?: Partial<Record<FlagName, string>>;
  readonly examples: readonly (readonly [purpose: string, line: string])[];
  load(): Promise<(invocation: Invocation, ...operands: string[]) => Promise<Outcome>>;
}
