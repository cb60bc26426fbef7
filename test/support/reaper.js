// Outlives a test process, however that ends, and then kills the children and removes the files that it left.
// Each input line is a JSON array: ["add" or "drop", a process id or a path].
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';

const leftovers = new Set();
for await (const line of createInterface({ input: process.stdin })) {
  const [action, item] = JSON.parse(line);
  if (action === 'add') leftovers.add(item);
  else leftovers.delete(item);
}

for (const pid of [...leftovers].filter((item) => typeof item === 'number')) {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended by itself.
  }
}
for (const path of [...leftovers].filter((item) => typeof item === 'string')) {
  rmSync(path, { recursive: true, force: true, maxRetries: 10 });
}
