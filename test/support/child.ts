import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { reapOnExit } from './cleanup.js';
import { GiveUp, waitFor, type WaitOptions } from './wait.js';

export interface ChildOptions {
  cwd?: string;
  /** Added to this process's variables. Undefined removes one. */
  env?: Record<string, string | undefined>;
  /** Written to standard input, which is then closed. */
  input?: string;
  /** Keeps only about this many characters from the end of each output. */
  keepLast?: number;
  /** The user and group to run as, by number. */
  user?: number;
}

export interface Outcome {
  /** Null if a signal ended it. */
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

/** A running program. It never outlives this process. */
export class Child {
  stdout = '';
  stderr = '';
  running = true;
  readonly process: ChildProcessWithoutNullStreams;
  readonly #commandLine: string;
  readonly #closed: Promise<Outcome>;

  constructor(program: string, args: string[], { cwd, env, input, keepLast = Infinity, user }: ChildOptions = {}) {
    this.#commandLine = [program, ...args].join(' ');
    this.process = spawn(program, args, { cwd, env: { ...process.env, ...env }, uid: user, gid: user });
    if (this.process.pid) this.process.once('exit', reapOnExit(this.process.pid));
    this.process.on('error', (error) => (this.stderr += error.message));
    // A program may end without reading its input.
    this.process.stdin.on('error', () => {}).end(input);
    for (const name of ['stdout', 'stderr'] as const) {
      this.process[name].setEncoding('utf8').on('data', (text) => {
        this[name] += text;
        if (this[name].length > 2 * keepLast) this[name] = this[name].slice(-keepLast);
      });
    }
    this.#closed = new Promise((resolve) => {
      this.process.once('close', (code, signal) => {
        this.running = false;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  get pid(): number {
    return this.process.pid!;
  }

  signal(name: NodeJS.Signals): void {
    this.process.kill(name);
  }

  /** Waits for the end. A program that takes too long is killed, and that is an error. */
  async exited(timeoutMs = 90_000): Promise<Outcome> {
    let timedOut = false;
    const timer = setTimeout(() => (timedOut = this.process.kill('SIGKILL')), timeoutMs);
    const outcome = await this.#closed;
    clearTimeout(timer);
    if (timedOut) throw new Error(`not done after ${timeoutMs / 1000} s: ${this.describe()}`);
    return outcome;
  }

  /** Sends a signal and waits for the end. */
  stop(signal: NodeJS.Signals = 'SIGTERM'): ReturnType<this['exited']> {
    this.signal(signal);
    return this.exited() as ReturnType<this['exited']>;
  }

  /** Like `waitFor`, but fails at once if the program ends, and shows its output. */
  async waitFor<T>(what: string, check: () => T | Promise<T>, options?: WaitOptions): Promise<NonNullable<T>> {
    const checkWhileRunning = async () => {
      if (this.running) return check();
      const result = await Promise.resolve()
        .then(check)
        .catch(() => undefined);
      if (!result) throw new GiveUp(`ended with ${this.process.exitCode ?? this.process.signalCode} before ${what}`);
      return result;
    };
    return waitFor(what, checkWhileRunning, options).catch((error) => {
      throw new Error(`${error.message}\n${this.describe()}`);
    });
  }

  /** Waits until either output has the text. */
  async waitForOutput(pattern: RegExp | string, options?: WaitOptions): Promise<void> {
    const matches = (text: string) => (typeof pattern === 'string' ? text.includes(pattern) : pattern.test(text));
    await this.waitFor(`the output ${pattern}`, () => matches(this.stdout) || matches(this.stderr), options);
  }

  describe(): string {
    return `${this.#commandLine}\n${this.stdout.slice(-2000)}${this.stderr.slice(-4000)}`;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop('SIGKILL');
  }
}

/** Runs a program to its end and gives its standard output. Any exit code but 0 is an error. */
export async function run(
  program: string,
  args: string[],
  options: ChildOptions & { timeoutMs?: number } = {},
): Promise<string> {
  const child = new Child(program, args, options);
  const { code, signal, stdout } = await child.exited(options.timeoutMs);
  if (code !== 0) throw new Error(`ended with ${code ?? signal}: ${child.describe()}`);
  return stdout;
}
