import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readJobFile } from '../../../src/cli/job-file/read.js';
import { UsageError } from '../../../src/support/errors.js';
import { PROJECT_ROOT, tempFolder } from '../../support/index.js';

const folder = tempFolder();
const ENVIRONMENT = { HOST: 'east', EMPTY: '', YES: 'true' };
const JOB = '[jobs.a]\nsource = "east"\ntarget = "west"\n';
const FULL = `metrics-addr = ":9327"
[defaults]
follow = "\${YES}"
max-delete = 10
exclude = "*.tmp"
target-security = "west/security.toml"

[jobs."fotos-año"]
source = "\${HOST}:\${PORT:-8888}/año/$\${plain}"
target = "west/año"
max-delete = 0
bwlimit = "1MiB"
since = 1772366400000000001
until = 2026-03-01T13:00:00Z
`;

function read(content) {
  const file = join(folder, 'jobs.toml');
  writeFileSync(file, content);
  return readJobFile(file, ENVIRONMENT);
}

const windows = `\ufeff${FULL.replaceAll('\n', '\r\n')}`;

test.each([
  ['UTF-8', FULL],
  ['UTF-8 with a BOM and CRLF', windows],
  ['UTF-16LE', Buffer.from(windows, 'utf16le')],
  ['UTF-16BE', Buffer.from(windows, 'utf16le').swap16()],
])('defaults, variables and values are read from %s', (_name, content) => {
  expect(read(content)).toEqual({
    metricsAddress: { host: undefined, port: 9327 },
    jobs: [
      {
        name: 'fotos-año',
        source: 'east:8888/año/${plain}',
        target: 'west/año',
        flags: {
          follow: true,
          'max-delete': 0,
          exclude: ['*.tmp'],
          'target-security': join(folder, 'west/security.toml'),
          bwlimit: 2 ** 20,
          since: { atNs: 1_772_366_400_000_000_001n },
          until: { atNs: 1_772_370_000_000_000_000n },
        },
      },
    ],
  });
});

test.each([
  [`${JOB}max_delete = 1`, /jobs\.a: unknown key "max_delete": did you mean "max-delete"\?/],
  [`${JOB}metrics-addr = ":1"`, /put it at the top of the file/],
  [`${JOB}quiet = true`, /give --quiet on the command line/],
  [`follow = true\n${JOB}`, /put it under \[defaults\]/],
  ['[job.a]', /did you mean "jobs"\?/],
  ['[[jobs]]\nsource = "east"', /write each job as \[jobs\.NAME\]/],
  ['', /there are no jobs/],
  ['[jobs.a]\nsource = "east"', /jobs\.a has no target/],
  [`${JOB}bwlimit = 100`, /jobs\.a: bwlimit: "100" is not a size/],
  [`${JOB}follow = "yes"`, /follow: "yes" is neither true nor false/],
  [`${JOB}delay = ["1h"]`, /delay: this key takes one value/],
  [`${JOB}collection = "\${UNSET}"`, /the variable UNSET is unset or empty/],
  [`${JOB}collection = "a/\${EMPTY}"`, /the variable EMPTY is unset or empty/],
  [`${JOB}collection = "\${HOST"`, /starts no variable/],
  [`${JOB}delay =\u00a0"1h"`, /line 4, column \d+: this line has a no-break/],
  [`${JOB}delay = \u201c1h\u201d`, /line 4, column \d+: this line has curly quotes/],
  [`${JOB}source-security = "C:\\weed\\security.toml"`, /put a Windows path in single quotes/],
  [`${JOB}delay=1h`, /line 4, column \d+: write delay = "1h"$/],
  [`${JOB}delay: 1h # safe`, /write delay = "1h"$/],
  [`${JOB}--delay 1h`, /write delay = "1h"$/],
  [`${JOB}follow`, /write follow = true$/],
  [`${JOB}follow = False`, /write follow = false$/],
  [`${JOB}exclude = [*.tmp, /logs]`, /write exclude = \["\*\.tmp", "\/logs"]$/],
  ['[jobs.a]\nsource = east:8888/a\r\n', /write source = "east:8888\/a"$/],
  [`\`\`\`toml\n${JOB}`, /line 1, column 1: this line is a Markdown fence/],
  ['[jobs.my photos]', /as in \[jobs\."my job"]/],
  [`${JOB}source = "again"`, /line 4, column \d+: .*redefine/],
  [`${JOB}delete = true`, /unknown key "delete": sync copies deletes by default/],
  [`${JOB}heartbeat-url = https://monitor.example/s3cret`, /jobs\.toml: line 4, column \d+: [^/\n]+$/],
])('%j is refused with the remedy', (content, message) => {
  expect(() => read(content)).toThrow(UsageError);
  expect(() => read(content)).toThrow(message);
});

test('the job file in deploy/ is valid', () => {
  expect(readJobFile(join(PROJECT_ROOT, 'deploy/systemd/jobs.toml'), {}).jobs).toHaveLength(1);
});
