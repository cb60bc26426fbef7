import type { Difference } from '../../compare/path-comparer.js';
import { isDeleteMarker } from '../../seaweed/object-versions.js';
import type { Output } from './output.js';
import { describePath, versionKeys } from './path-text.js';

export function printDifference(
  { output, job }: { readonly output: Output; readonly job?: string },
  { kind, path, fields, source, target }: Difference,
): void {
  const isDirectory = (source ?? target)?.isDirectory ?? false;
  const subject = { path, isDirectory, isMarker: isDeleteMarker(source ?? target) };
  output.result({ type: 'difference', job, kind, path, isDirectory, fields, ...versionKeys(subject) }, () => [
    `${job === undefined ? '' : `[${job}] `}${kind.padEnd(9)} ${describePath(subject, fields)}`,
  ]);
}
