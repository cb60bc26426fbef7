import { joinPath } from '../../src/support/paths.js';
import { idOf } from './model/chunks.js';
import { linkOf } from './model/store.js';

/** A request and its answer in one line. */
export function describeRequest(operation: string, detail, answer?): string {
  if (operation === 'mutate') return `${describeMutation(detail)}${answer ? ` REFUSED: ${answer}` : ''}`;
  if (operation === 'stream') return `stream: ${[detail, ...detail.events].map(describeMessage).join('; ')}`;
  if (operation === 'lookup') return `lookup ${detail}: ${answer ? describeEntry(answer) : 'nothing'}`;
  if (operation === 'list') return `list ${detail}: ${answer?.entries.map((entry) => entry.name)}`;
  if (operation === 'lock') return `lock ${answer?.error ?? ''}`;
  return `${operation} ${typeof detail === 'string' ? detail : ''}`;
}

function describeMutation(mutation): string {
  const [[kind, request]] = Object.entries<typeof mutation>(mutation);
  const { directory, name, entry, oldDirectory, oldName, newDirectory, newName, isRecursive, mutations } = request;
  if (kind === 'rename') return `rename ${joinPath(oldDirectory, oldName)} to ${joinPath(newDirectory, newName)}`;
  if (kind === 'transaction') {
    return mutations.map((step) => describeMutation({ [step.type === 0 ? 'put' : 'delete']: step })).join(' then ');
  }
  if (entry) return `${kind} ${joinPath(directory, entry.name)} ${describeEntry(entry)}`;
  return `delete ${joinPath(directory, name)}${isRecursive ? ' recursively' : ''}`;
}

function describeEntry(entry): string {
  const link = linkOf(entry) && ` link ${linkOf(entry).slice(0, 4)} of ${entry.hardLinkCounter}`;
  return `${entry.isDirectory ? 'folder' : 'file'} uid ${entry.attributes?.uid} [${entry.chunks.map(idOf)}]${link}`;
}

function describeMessage({ directory, eventNotification, logFileRefs, tsNs }): string {
  if (logFileRefs.length > 0) return `${logFileRefs.length} log files`;
  const { oldEntry, newEntry, newParentPath } = eventNotification ?? {};
  if (!oldEntry && !newEntry) return `${eventNotification ? 'marker' : 'heartbeat'} ${tsNs}`;
  const [from, to] = [
    oldEntry && joinPath(directory, oldEntry.name),
    newEntry && joinPath(newParentPath, newEntry.name),
  ];
  return `${from ?? '-'} > ${to ?? '-'} at ${tsNs}`;
}
