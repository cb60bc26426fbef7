import type { ScopeOptions } from '../plan/scope.js';
import type { ScopeRecord } from './record.js';

export function scopeRecordOf({
  exclude = [],
  include = [],
  copyIam = false,
  excludeWhere,
}: ScopeOptions): ScopeRecord {
  return { exclude, include, copyIam, excludeWhere: excludeWhere?.description, matchesKeys: true };
}

export function scopeFlagsOf({ exclude, include, copyIam, excludeWhere }: ScopeRecord): string {
  return [
    ...exclude.map((pattern) => `--exclude '${pattern}'`),
    ...include.map((pattern) => `--include '${pattern}'`),
    ...(copyIam ? ['--copy-iam'] : []),
    ...(excludeWhere === undefined ? [] : [`a filter that only filer.sync has (${excludeWhere})`]),
  ].join(' ');
}

/** False only where `now` certainly covers nothing that `before` did not. */
export function mayHaveGrown(before: ScopeRecord, now: ScopeRecord): boolean {
  const keepsExcludes = isPartOf(before.exclude, now.exclude);
  const keepsIncludes =
    before.include.length === 0 || (now.include.length > 0 && isPartOf(now.include, before.include));
  const keepsTest = before.excludeWhere === undefined || before.excludeWhere === now.excludeWhere;
  return (
    !keepsMeaning(before, now) || !keepsExcludes || !keepsIncludes || !keepsTest || (now.copyIam && !before.copyIam)
  );
}

/** False where the same patterns take other paths, because they now match the keys of versioned objects. */
export function keepsMeaning(before: ScopeRecord, now: ScopeRecord): boolean {
  return before.matchesKeys === true || !now.matchesKeys || before.exclude.length + before.include.length === 0;
}

/** One of the scopes that all the others cover, if there is one. */
export function commonScope(scopes: readonly ScopeRecord[]): ScopeRecord | undefined {
  return scopes.find((candidate) => scopes.every((scope) => !mayHaveGrown(scope, candidate)));
}

/** Whether `whole` matches all that `part` does. With a `!` pattern in either, order matters. */
function isPartOf(part: readonly string[], whole: readonly string[]): boolean {
  if (part.length === 0) return true;
  if ([...part, ...whole].some((pattern) => pattern.startsWith('!'))) return part.join('\n') === whole.join('\n');
  return part.every((pattern) => whole.includes(pattern));
}
