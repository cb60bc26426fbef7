// Flags that are valid, but do not do what they seem to.
import { isWithin, relativeTo } from '../../support/paths.js';
import type { Flags } from './flags.js';

export function ineffectiveFlagWarnings(flags: Flags, sourceRoot: string): string[] {
  const warnings = (['exclude', 'include'] as const).flatMap((name) =>
    (flags[name] ?? []).flatMap((pattern) => {
      const meant = meantBy(pattern, sourceRoot);
      if (meant === undefined) return [];
      return `--${name} "${pattern}" may match nothing: a pattern starts at the source path, as in "${meant}"`;
    }),
  );
  if (flags['heartbeat-interval'] !== undefined && !flags['heartbeat-url'])
    warnings.push('--heartbeat-interval has no effect without --heartbeat-url');
  if (flags['backup-for'] !== undefined && flags['backup-dir'] === undefined)
    warnings.push('--backup-for has no effect without --backup-dir: nothing is kept');
  return warnings;
}

function meantBy(pattern: string, sourceRoot: string): string | undefined {
  if (pattern.startsWith('./')) return pattern.slice(1);
  const isFullPath = sourceRoot !== '/' && pattern.length > sourceRoot.length + 1 && isWithin(pattern, sourceRoot);
  return isFullPath ? relativeTo(sourceRoot, pattern) : undefined;
}
