// Markdown tables go to standard output, and notes on progress to standard error.
import type { Measurement } from './usage.js';

export type Row = Record<string, string>;

export class Report {
  readonly #tables = new Map<string, Row[]>();

  add(table: string, row: Row): void {
    this.#tables.set(table, [...(this.#tables.get(table) ?? []), row]);
    note(Object.values(row).join(' | '));
  }

  addUsage(work: string, tool: string, { seconds, tool: own, source, target }: Measurement): void {
    this.add('Time, CPU time and peak memory', {
      Work: work,
      Tool: tool,
      Time: formatSeconds(seconds),
      'Tool CPU': formatSeconds(own.cpuSeconds),
      'Main thread': own.mainThreadSeconds === undefined ? '' : formatSeconds(own.mainThreadSeconds),
      'Tool memory': formatMemory(own.peakBytes),
      'Source CPU': formatSeconds(source.cpuSeconds),
      'Source memory': formatMemory(source.peakBytes),
      'Target CPU': formatSeconds(target.cpuSeconds),
      'Target memory': formatMemory(target.peakBytes),
    });
  }

  print(): void {
    for (const [title, rows] of this.#tables) {
      const headings = Object.keys(rows[0]!);
      const lines = [headings, headings.map(() => '---'), ...rows.map((row) => Object.values(row))];
      console.log(`\n### ${title}\n\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`);
    }
  }
}

export function note(text: string): void {
  console.error(`[${process.uptime().toFixed(0).padStart(4)} s] ${text}`);
}

export const formatCount = (count: number): string => Math.round(count).toLocaleString('en-US');
export const formatSeconds = (seconds: number): string => `${seconds.toFixed(2)} s`;
export const formatMemory = (bytes: number): string => `${formatCount(bytes / 2 ** 20)} MiB`;
export const formatRatio = (ratio: number): string => `${ratio.toFixed(2)}×`;
export const verdict = (isMet: boolean): string => (isMet ? 'yes' : '**no**');

/** Of an even number of items, the upper of the middle two. */
export function medianBy<T>(items: readonly T[], valueOf: (item: T) => number): T {
  return items.toSorted((a, b) => valueOf(a) - valueOf(b))[Math.floor(items.length / 2)]!;
}

export const median = (values: readonly number[]): number => medianBy(values, (value) => value);
