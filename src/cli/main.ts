import { findWeedCommand } from './filer-sync/commands.js';
import { tuneEngine } from './engine-settings.js';
import { EXIT } from './exit-codes.js';
import { failed, printOutcome, type Outcome } from './outcome.js';
import { Output } from './output/output.js';
import { parseCommandLine } from './program.js';
import { isStopError, stopOnSignals } from './signals.js';

tuneEngine();
const output = new Output();
process.once('uncaughtException', (error) => void exit(report(failed(error))));
void main(process.argv.slice(2)).then(exit);

async function main(argv: string[]): Promise<number> {
  // Set before parsing, so that a wrong command line gets its JSON summary too.
  output.mode = { json: argv.includes('--json') };
  const stop = stopOnSignals(output);
  try {
    const weedCommand = findWeedCommand(argv);
    if (weedCommand) return report(await weedCommand({ output, stop }));
    const line = parseCommandLine(argv, output);
    if (!line) return EXIT.done;
    const { command, flags, operands, hasJobFile, warnings } = line;
    output.mode = flags;
    for (const warning of warnings) output.reporter({ follow: flags.follow }).warn(warning);
    if (hasJobFile && command.jobFile !== 'all at once') {
      const { forEachJob } = await import('./job-file/each-job.js');
      return report(await forEachJob(command, { flags, output, stop }, operands));
    }
    const run = await command.load();
    return report(await run({ flags, output, stop }, ...operands));
  } catch (error) {
    return report(isStopError(error, stop) ? { exitCode: EXIT.stopped } : failed(error));
  }
}

function report(outcome: Outcome): number {
  output.setFooter(undefined);
  printOutcome(output, outcome);
  return outcome.exitCode;
}

/** Exits once the output is out, without waiting for idle connections to close. */
async function exit(code: number): Promise<never> {
  const isFlushed = await output.results.flush();
  output.reportDroppedLines();
  const { failure } = output.results;
  if (failure) output.error(`cannot write to standard output: ${failure.message}`);
  else if (!isFlushed)
    output.reporter({ follow: true }).warn('standard output is cut short, because it was not being read');
  await output.messages.flush();
  if (code !== EXIT.done) process.exit(code);
  process.exit(failure ? EXIT.failed : isFlushed || output.isLog ? EXIT.done : EXIT.stopped);
}
