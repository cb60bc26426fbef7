// What `filer.sync.verify` prints. Other programs read the JSON, so its keys and words are those of `weed`.
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { jsonLine } from '../output/escape.js';
import { counted, formatCount, formatPath } from '../output/format.js';
import type { Output } from '../output/output.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import type { EtagComparison, EtagFinding, FindingType } from '../../compare/etag-comparison.js';
import { etagOf } from '../../seaweed/etags.js';

const HINTS = { EQUAL: undefined, A_NEWER: 'sync_lag_or_event_miss', B_NEWER: 'late_updates_skip_likely' };
const UNITS = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'm'],
] as const;

export class Report {
  readonly #counts: Record<FindingType, number> = {
    MISSING: 0,
    ONLY_IN_B: 0,
    SIZE_MISMATCH: 0,
    ETAG_MISMATCH: 0,
    CHUNK_REORDER: 0,
  };

  constructor(
    private readonly output: Output,
    private readonly isJson: boolean,
  ) {}

  /** Reordered chunks give the same bytes, so they are no difference. */
  get differences(): number {
    const { MISSING, ONLY_IN_B, SIZE_MISMATCH, ETAG_MISMATCH } = this.#counts;
    return MISSING + ONLY_IN_B + SIZE_MISMATCH + ETAG_MISMATCH;
  }

  add(finding: EtagFinding): Promise<void> | undefined {
    this.#counts[finding.type]++;
    if (this.isJson) this.#printJson(recordOf(finding));
    else if (finding.type !== 'CHUNK_REORDER' || this.output.mode.verbose) this.output.print(lineOf(finding));
    return this.output.results.backPressure();
  }

  finish({ directories, files, skippedRecent }: EtagComparison): void {
    const { MISSING: missing, SIZE_MISMATCH: sizeMismatch, ETAG_MISMATCH: etagMismatch } = this.#counts;
    const { CHUNK_REORDER: chunkReorder, ONLY_IN_B: onlyInB } = this.#counts;
    const totalErrors = this.differences;
    if (this.isJson) {
      const counts = { skippedRecent, missing, sizeMismatch, etagMismatch, chunkReorder, onlyInB, totalErrors };
      return this.#printJson({ type: 'SUMMARY', directories, files, ...counts });
    }
    const notes = [
      [missing, 'missing on B'],
      [onlyInB, 'only on B'],
      [sizeMismatch, 'of another size'],
      [etagMismatch, 'with another ETag'],
      [chunkReorder, 'equal but for the order of chunks'],
      [skippedRecent, 'too recent to compare'],
    ] as const;
    const details = notes.filter(([count]) => count > 0).map(([count, what]) => `${formatCount(count)} ${what}`);
    const compared = `Compared ${counted(files, 'file')} in ${counted(directories, 'folder')}`;
    this.output.print(
      `${compared}: ${counted(totalErrors, 'difference')}${details.length > 0 ? ` (${details.join(', ')})` : ''}.`,
    );
  }

  #printJson(record: object): void {
    this.output.results.write(`${jsonLine(record)}\n`);
  }
}

function recordOf({ type, path, a, b }: EtagFinding): object {
  const record = {
    type,
    path,
    isDirectory: (a ?? b)?.isDirectory || undefined,
    a: a && factsOf(a),
    b: b && factsOf(b),
  };
  if (!a || !b) return record;
  const leadSeconds = mtimeOf(a) - mtimeOf(b);
  const mtimeRelation = leadSeconds === 0 ? 'EQUAL' : leadSeconds > 0 ? 'A_NEWER' : 'B_NEWER';
  const hint = type === 'CHUNK_REORDER' ? undefined : HINTS[mtimeRelation];
  return { ...record, mtimeRelation, mtimeDelta: inLargestUnit(Math.abs(leadSeconds)), hint };
}

function lineOf({ type, path, a, b }: EtagFinding): string {
  const line = `[${type}]`.padEnd(16) + formatPath(path, (a ?? b)?.isDirectory === true);
  if (!a || !b) return line;
  const show = type === 'SIZE_MISMATCH' ? sizeOf : etagOf;
  return `${line} (a=${show(a)}, b=${show(b)})`;
}

function factsOf(entry: Entry): object {
  return { size: sizeOf(entry), mtime: mtimeOf(entry), etag: etagOf(entry) || undefined };
}

function mtimeOf({ attributes }: Entry): number {
  return attributes?.mtime ?? 0;
}

function inLargestUnit(seconds: number): string {
  const [length, unit] = UNITS.find(([least]) => seconds >= least) ?? [1, 's'];
  return `${Math.floor(seconds / length)}${unit}`;
}
