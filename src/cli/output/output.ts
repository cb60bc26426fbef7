import { Chalk, type ChalkInstance } from 'chalk';
import type { Reporter, TargetChange } from '../../support/reporter.js';
import { Channel } from './channel.js';
import { escapeText, jsonLine } from './escape.js';
import { counted, formatBytes } from './format.js';
import { describeAction, describePath, versionKeys } from './path-text.js';

export interface OutputMode {
  readonly json?: boolean;
  readonly quiet?: boolean;
  readonly verbose?: boolean;
}

export interface ReporterOptions {
  /** Put before each line, where a process runs several jobs. */
  readonly job?: string;
  /** A follower has no end at which to tell success from failure, so `--quiet` does not defer its warnings. */
  readonly follow?: boolean;
  /** List the changes, also without `--verbose`. */
  readonly dryRun?: boolean;
}

/** Text that stays at the foot of the terminal, below all that is printed. */
export interface Footer {
  erase(): void;
  drawSoon(): void;
}

type Level = 'debug' | 'info' | 'warning' | 'error';

const MOST_DEFERRED_WARNINGS = 200;

/** All that the process prints: results on standard output, the rest on standard error. Every line is escaped. */
export class Output {
  mode: OutputMode = {};
  /** Set for a follower, whose output is only a log. Its work never waits for the reader, who may miss lines. */
  isLog = false;
  readonly results = new Channel(process.stdout);
  readonly messages = new Channel(process.stderr);
  readonly paint: ChalkInstance = new Chalk({ level: this.messages.isTerminal && !process.env.NO_COLOR ? 1 : 0 });
  #footer: Footer | undefined;
  /** What `--quiet` prints only if the run goes wrong. */
  #deferredWarnings: string[] = [];
  #droppedLines = 0;

  /** One result: `record` with `--json`, and otherwise the lines. */
  result(record: object, lines: () => readonly string[]): void {
    if (this.mode.json) this.#write(this.results, jsonLine(record));
    else for (const line of lines()) this.print(line);
  }

  /** Prints a line that `jsonContent` or `jsonLine` has already escaped. */
  printJson(line: string): void {
    this.#write(this.results, line);
  }

  print(line: string): void {
    this.#write(this.results, escapeText(line));
  }

  /** An error that ends the process, or one of its jobs. */
  error(message: string, job?: string): void {
    this.releaseWarnings();
    this.#write(this.messages, this.#format('error', message, job, job !== undefined));
  }

  reporter({ job, follow, dryRun }: ReporterOptions = {}): Reporter {
    const log = (level: Level, message: string): void => {
      if (this.#admits(this.messages)) this.#write(this.messages, this.#format(level, message, job, true));
    };
    return {
      debug: (message) => {
        if (this.mode.verbose) log('debug', message);
      },
      info: (message) => {
        if (!this.mode.quiet) log('info', message);
      },
      warn: (message) => {
        if (!this.mode.quiet || follow) return log('warning', message);
        this.#deferredWarnings.push(this.#format('warning', message, job, true));
        if (this.#deferredWarnings.length > MOST_DEFERRED_WARNINGS) this.#deferredWarnings.shift();
      },
      change: (change) => {
        if (!dryRun && !this.mode.verbose) return;
        if (this.isLog && !this.#admits(this.results)) return;
        const { action, path, from, isDirectory, bytes } = change;
        const record = { type: 'change', job, action, path, from, isDirectory, bytes, dryRun: dryRun === true };
        this.result({ ...record, ...versionKeys(change) }, () => [
          `${job === undefined ? '' : `[${job}] `}${dryRun ? 'would ' : ''}${describeChange(change)}`,
        ]);
      },
      room: () => (!this.isLog && this.results.isFull ? this.results.backPressure() : undefined),
    };
  }

  stopWaiting(): void {
    this.results.stopWaiting();
    this.messages.stopWaiting();
  }

  reportDroppedLines(): void {
    if (this.#droppedLines === 0) return;
    const message = `left out ${counted(this.#droppedLines, 'line')}, because the output was not being read`;
    this.#droppedLines = 0;
    this.#write(this.messages, this.#format('warning', message, undefined, true));
  }

  releaseWarnings(): void {
    for (const line of this.#deferredWarnings.splice(0)) this.#write(this.messages, line);
  }

  setFooter(footer: Footer | undefined): void {
    this.#footer?.erase();
    this.#footer = footer;
  }

  /** Whether a droppable line may be written. Lines are dropped while the channel is full, to bound memory. */
  #admits(channel: Channel): boolean {
    if (channel.isFull) {
      this.#droppedLines++;
      return false;
    }
    if (this.#droppedLines > 0 && !this.messages.isFull) this.reportDroppedLines();
    return true;
  }

  #format(level: Level, message: string, job: string | undefined, timed: boolean): string {
    const { dim, yellow, red } = this.paint;
    const label = { debug: dim('debug: '), info: '', warning: yellow('warning: '), error: red('error: ') }[level];
    const time = timed ? dim(`${new Date().toISOString().slice(0, 19)}Z `) : '';
    return time + label + escapeText(job === undefined ? message : `[${job}] ${message}`);
  }

  #write(channel: Channel, line: string): void {
    if (channel === this.results && !channel.isTerminal) return channel.writeSoon(`${line}\n`);
    // Pending results go first, because both streams may lead to one file.
    this.results.writeGathered();
    const footer = channel.isTerminal ? this.#footer : undefined;
    footer?.erase();
    channel.write(`${line}\n`);
    footer?.drawSoon();
  }
}

function describeChange(change: TargetChange): string {
  const { action, bytes } = change;
  return `${describeAction(action, change)} ${describePath(change, bytes > 0 ? [formatBytes(bytes)] : [])}`;
}
