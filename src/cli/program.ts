import { statSync } from 'node:fs';
import { Command, CommanderError, Option } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { WEED_COMMANDS } from './filer-sync/commands.js';
import { UsageError } from '../support/errors.js';
import { FLAGS, OUTPUT_FLAGS, type Flag, type FlagName, type Flags } from './arguments/flags.js';
import { adviceFor, wrongDashes } from './arguments/misspellings.js';
import { naming } from './arguments/values.js';
import type { CommandDefinition } from './command-definition.js';
import { COMMANDS } from './command-list.js';
import { helpFooter, OVERVIEW } from './help.js';
import type { Output } from './output/output.js';

export interface CommandLine {
  readonly command: CommandDefinition;
  readonly operands: readonly string[];
  /** The first operand is a job file, in place of SOURCE and TARGET. */
  readonly hasJobFile: boolean;
  readonly flags: Flags;
  readonly warnings: readonly string[];
}

/** Undefined if the line only asked for help or the version, which is then printed. */
export function parseCommandLine(argv: readonly string[], output: Output): CommandLine | undefined {
  let chosen: CommandLine | undefined;
  const program = createProgram(output, argv[0], (line) => (chosen = line));
  try {
    program.parse(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode !== 0) throw new UsageError(explain(error, argv));
  }
  if (chosen?.flags.quiet && chosen.flags.verbose)
    throw new UsageError('--quiet and --verbose clash: give one of them');
  return chosen;
}

function createProgram(output: Output, firstWord: string | undefined, choose: (line: CommandLine) => void): Command {
  const program = new Command('weedsync')
    .description('Keeps one SeaweedFS cluster a true copy of another.')
    .usage('COMMAND [options]')
    .version(manifest.version, '-V, --version', 'print the version')
    .helpOption('-h, --help', 'print this help')
    .helpCommand('help [COMMAND]', "print a command's help")
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ subcommandTerm: (command) => `${command.name()} ${command.usage().replace(/ ?\[options]$/, '')}` })
    .configureOutput({
      writeOut: (text) => output.results.write(text),
      writeErr: (text) => output.messages.write(text),
      outputError: () => {},
    })
    .addHelpText('after', OVERVIEW);

  // Defining a command takes time, and only the help and the suggestions need them all.
  const named = COMMANDS.filter(({ name }) => name.split(' ')[0] === firstWord);
  for (const definition of named.length > 0 ? named : COMMANDS) {
    const [first = '', second] = definition.name.split(' ');
    const command = second === undefined ? program.command(first) : checkpointGroup(program).command(second);
    define(command, definition, choose);
  }
  // Only for the help and for suggestions: a line that names one of these is not parsed here.
  for (const { name, summary } of WEED_COMMANDS) program.command(name).usage('[options]').summary(summary);
  return program;
}

function checkpointGroup(program: Command): Command {
  const examples = COMMANDS.filter(({ name }) => name.startsWith('checkpoint ')).flatMap((command) => command.examples);
  return (
    program.commands.find((command) => command.name() === 'checkpoint') ??
    program
      .command('checkpoint')
      .usage('show|set|reset ... [options]')
      .description("see or move a job's position")
      .addHelpText('after', helpFooter({ operands: [], flags: [], examples }))
  );
}

function define(command: Command, definition: CommandDefinition, choose: (line: CommandLine) => void): void {
  const { operands, summary, details, flagHelp, jobFile } = definition;
  const flags: Partial<Record<FlagName, unknown>> = {};
  const warnings: string[] = [];
  const act = (): void => {
    const isTargetAlone = definition.takesTargetAlone && !isJobFile(command.args[0] ?? '');
    const hasJobFile = command.args.length < operands.length && !isTargetAlone;
    if (hasJobFile ? !isJobFile(command.args[0] ?? '') : jobFile && flags.job) {
      const problem = hasJobFile ? `missing required argument '${operands.at(-1)}'` : '--job needs a job file';
      throw new UsageError(`${problem}: write ${formsOf(definition)}`);
    }
    choose({ command: definition, operands: command.args, hasJobFile, flags: flags as Flags, warnings });
  };
  const fileNote = jobFile ? ' A job file may stand for SOURCE, TARGET and the flags of the job.' : '';
  command
    .usage(`${operands.join(' ')} [options]`)
    .summary(summary)
    .description(`${summary.charAt(0).toUpperCase()}${summary.slice(1)}. ${details}${fileNote}`)
    .addHelpText('after', helpFooter(definition))
    .action(act);
  for (const operand of operands)
    command.argument(jobFile && operand === operands.at(-1) ? `[${operand}]` : `<${operand}>`);

  for (const name of flagsOf(definition)) {
    const flag: Flag = FLAGS[name];
    const spelling = `${flag.short ? `-${flag.short}, ` : ''}--${name}${flag.kind === 'switch' ? '' : ` <${flag.placeholder}>`}`;
    command.addOption(new Option(spelling, flagHelp?.[name] ?? flag.help).helpGroup(`${flag.group}:`));
    command.on(`option:${name}`, (text: string) => {
      flags[name] = naming(`--${name}`, () => valueOf(flag, text, flags[name]));
      const doubt = flag.kind === 'value' ? flag.doubt?.(text) : undefined;
      if (doubt !== undefined) warnings.push(`--${name}: ${doubt}`);
    });
  }
}

function flagsOf({ flags, jobFile }: CommandDefinition): FlagName[] {
  return [...flags, ...(jobFile ? (['job'] as const) : []), ...OUTPUT_FLAGS];
}

function formsOf({ name, operands, jobFile }: CommandDefinition): string {
  const forms = [operands, ...(jobFile ? [['FILE', ...operands.slice(2)]] : [])];
  return forms.map((words) => `"weedsync ${name} ${words.join(' ')}"`).join(' or ');
}

/** Tells a job file from a SOURCE whose TARGET was forgotten. */
function isJobFile(operand: string): boolean {
  try {
    return /\.toml$/i.test(operand) || !statSync(operand).isDirectory();
  } catch {
    return false;
  }
}

function valueOf(flag: Flag, text: string, earlier: unknown): unknown {
  if (flag.kind === 'switch') return true;
  // Otherwise `--exclude $UNSET --dry-run` would be a real run.
  if (/^(--[a-z]|-[a-z]$)/.test(text)) {
    throw new UsageError(`its ${flag.placeholder} is missing: "${text.split('=')[0]}" looks like the next option`);
  }
  return flag.kind === 'value' ? flag.parse(text) : [...((earlier as string[] | undefined) ?? []), text];
}

/** Commander's complaint as one line, with where to look next. */
function explain({ code, message }: CommanderError, argv: readonly string[]): string {
  const command = COMMANDS.find(({ name }) => name.split(' ').every((word, index) => argv[index] === word));
  if (code === 'commander.help') return 'name one of the commands above';
  const dashes = wrongDashes(argv);
  if (dashes !== undefined) return dashes;
  const [, complaint = '', suggestion] = /^(?:error: )?(.*?)\.?(?:\n\(Did you mean (.*)\?\))?$/s.exec(message) ?? [];
  // The value of a mistyped option may be a secret.
  const problem = complaint.replace(/^(unknown option '[^=]*)=.*'$/s, "$1'");
  const valued = [...(command?.flags ?? []), ...OUTPUT_FLAGS].find((name) => problem === `unknown option '--${name}'`);
  if (command && valued) return `--${valued} takes no value: give it alone, or leave it out`;
  const advice = command && adviceOnOption(/^unknown option '--?(.*)'$/.exec(problem)?.[1] ?? '', command);
  if (advice !== undefined) return `${problem}: ${advice}`;
  if (suggestion) return `${problem}: did you mean ${suggestion}?`;
  if (command && code !== 'commander.unknownOption' && code !== 'commander.optionMissingArgument') {
    const isForRun = command.name === 'sync' && isJobFile(argv[1] ?? '');
    return `${problem}: write ${isForRun ? '"weedsync run FILE" for a job file' : formsOf(command)}`;
  }
  if (!command && code === 'commander.unknownOption')
    return `${problem}: options go after the command; see "weedsync --help"`;
  return `${problem}: see "weedsync ${command ? `${command.name} ` : ''}--help"`;
}

function adviceOnOption(name: string, command: CommandDefinition): string | undefined {
  const takers = COMMANDS.filter((other) => flagsOf(other).some((flag) => flag === name));
  if (takers.length === 0 || takers.includes(command)) return adviceFor(name);
  const names = new Set(takers.map((taker) => taker.name.split(' ')[0]));
  return `${command.name} does not take it; it is for ${[...names].join(', ')}`;
}
