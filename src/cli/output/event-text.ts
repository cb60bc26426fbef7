// An event as `tail` prints it.
import type { TailEvent } from '../../jobs/results.js';
import type { EntryOutline } from '../../log/entry-outline.js';
import { formatTime, NS_PER_SECOND } from '../../support/time.js';
import { jsonContent, jsonLine } from './escape.js';
import { formatBytes } from './format.js';
import { describeAction, describePath, versionKeys } from './path-text.js';

export function eventAsText({ timeNs, action, path, from, entry }: TailEvent): string {
  const { isDirectory, isMarker } = entry;
  const subject = { path, isDirectory, from, isMarker };
  const details = isDirectory || isMarker ? [] : [formatBytes(entry.size)];
  return `${formatTime(timeNs)} ${describeAction(action, subject)} ${describePath(subject, details)}`;
}

/** Builds the JSON by hand, because `JSON.stringify` would double the time that `tail` takes. */
export function eventAsJson({ timeNs, action, path, from, entry }: TailEvent): string {
  const { isDirectory, isMarker } = entry;
  let line = `{"type":"event","position":"${timeNs.toString()}","action":"${action}","path":"${jsonContent(path)}`;
  if (from !== undefined) line += `","from":"${jsonContent(from)}`;
  if (isDirectory) line += `","isDirectory":true,"size":0,"chunks":${entry.chunks}`;
  else line += `","isDirectory":false,"size":${entry.size},"chunks":${entry.chunks}`;
  if (entry.hasAttributes) line += attributesAsJson(entry);
  const version = versionKeys({ path, isDirectory, isMarker });
  return version ? `${line},${jsonLine(version).slice(1)}` : `${line}}`;
}

function attributesAsJson({ mtime, mtimeNs, fileMode, mime, symlinkTarget }: EntryOutline): string {
  let keys = `,"mtime":"${(BigInt(mtime) * NS_PER_SECOND + BigInt(mtimeNs)).toString()}","mode":${fileMode}`;
  if (mime !== '') keys += `,"mime":"${jsonContent(mime)}"`;
  if (symlinkTarget !== '') keys += `,"symlinkTarget":"${jsonContent(symlinkTarget)}"`;
  return keys;
}
