import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { FLAGS } from '../../../src/cli/arguments/flags.js';
import { freePort, PROJECT_ROOT, weedsync } from '../../support/index.js';
import { writeJobFile } from './helpers.js';

const nowhere = `127.0.0.1:${await freePort()}`;
const pair = [`${nowhere}/a`, `${nowhere}/b`];
const jobFile = (rest: string) => writeJobFile(`[jobs.a]\nsource = "${pair[0]}"\n${rest}`);

describe.concurrent('a wrong command line gives one line with the remedy, and exit 2', () => {
  test.each([
    [['sync', '127.0.0.1:88x88/a', pair[1]], /source: .*"88x88" is not a port; use a number/],
    [['sync', pair[0], '::1:8888'], /target: .*in brackets/],
    [['sync', pair[0], '/only/a/path'], /target: .*names no filer/],
    [['sync', ...pair, '--since', 'yesterday'], /--since: "yesterday" is not a time: write/],
    [['sync', ...pair, '--since', '1h', '--until', '2h'], /--since is later than --until/],
    [['sync', ...pair, '--prune', '--keep-deleted'], /--prune removes what --keep-deleted keeps/],
    [['sync', ...pair, '--bwlimit', '100'], /--bwlimit: "100" is not a size: write/],
    [['sync', ...pair, '--shard', '4/4'], /--shard: "4\/4" .* from 0 to N-1/],
    [['sync', ...pair, '--exclude', '--dry-run'], /--exclude: its PATTERN is missing/],
    [['sync', ...pair, '--delay', '1\n\x1b[2J'], /"1\\n\\u001b\[2J" is not a duration/],
    [['sync', ...pair, '--source-security', '/no/such.toml'], /\/no\/such\.toml/],
    [['sync', ...pair, '--folow'], /'--folow': did you mean --follow\?/],
    [['sync', ...pair, '--heartbeat-ur=http://127.0.0.1/s3cret'], /^error: unknown option '--heartbeat-ur': [^/]*$/],
    [['sync', pair[0]], /TARGET.*write "weedsync sync SOURCE TARGET"/],
    [['veriffy', ...pair], /'veriffy': did you mean verify\?/],
    [['filer.synk'], /did you mean filer\.sync\?/],
    [['checkpoint', 'sohw', ...pair], /did you mean show\?/],
    [['checkpoint', 'set', ...pair, '12345'], /"12345" has no unit/],
    [['sync', `${nowhere}:/buckets`, pair[1]], new RegExp(`no colon goes before the path; write ${nowhere}/buckets`)],
    [['sync', `https://${pair[0]}`, pair[1]], /source: https:\/\/ asks for TLS.* --source-security/],
    [['filer.sync', '-a', nowhere, '-b', `https://${nowhere}`], /https:\/\/ asks for TLS.* -b\.security/],
    [['sync', ...pair, '-follow'], /'-follow': write --follow/],
    [['sync', ...pair, '-max-delete=5'], /'-max-delete': write --max-delete/],
    [['sync', ...pair, '\u2013dry-run'], /write --dry-run, with two plain dashes/],
    [['sync', ...pair, '--delete'], /'--delete': sync copies deletes by default, and --prune/],
    [['sync', ...pair, '--checksum'], /weedsync verify --data/],
    [['sync', '-a', nowhere, '-b', nowhere], /a flag of "weedsync filer\.sync"/],
    [['verify', ...pair, '--follow'], /verify does not take it; it is for sync, cutover, tail, run/],
    [['sync', ...pair, '--bwlimit', '100Mbit'], /counts bits.*write 12\.5MB/],
    [['sync', 'jobs.toml'], /write "weedsync run FILE"/],
    [['verify', pair[0]], /TARGET.*"weedsync verify SOURCE TARGET" or "weedsync verify FILE"/],
    [['status', ...pair, '--job', 'a'], /--job needs a job file/],
    [['run', jobFile(`target = "${pair[0]}/inner"`), '--check'], /jobs\.a: .* overlap on one cluster/],
    [['repair', jobFile(`target = "${pair[1]}"\ndelay = "1h"`)], /jobs\.a: its target is kept in the past/],
    [['repair', jobFile(`target = "${pair[1]}"\nkeep-deleted = true`), '--prune'], /what --keep-deleted keeps/],
    [
      ['repair', jobFile(`target = "${pair[1]}"\n[jobs.b]\nsource = "${nowhere}/c"\ntarget = "${pair[1]}"`), '--prune'],
      /--prune could remove what job b copies/,
    ],
    [['run', '/no/such/jobs.toml'], /\/no\/such\/jobs\.toml/],
  ])('%j', async (args, message) => {
    const { code, stdout, stderr } = await weedsync(args);
    expect(stderr).toMatch(message);
    expect(stderr).toMatch(/^error: .+\n$/);
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  });

  test('with --json, it gives a summary too', async () => {
    const { lines } = await weedsync(['sync', ...pair, '--max-delete', 'few', '--json']);
    expect(lines).toEqual([{ type: 'summary', ok: false, exitCode: 2, error: expect.stringContaining('"few"') }]);
  });
});

test.concurrent('run --check shows each setting as it was understood, and no secret', async () => {
  const file = jobFile(`target = "${pair[1]}"
    delay = "1h"
    exclude = ["*.tmp", "/logs"]
    keep-deleted = true
    bwlimit = "8Mb"
    heartbeat-url = "http://user:s3cret@${nowhere}/s3cret"`);
  const { code, stdout, stderr } = await weedsync(['run', file, '--check', '--max-delete', 5]);
  expect(code).toBe(0);
  expect(stdout.trimEnd().split('\n  ')).toEqual([
    `a: ${pair[0]} -> ${pair[1]}, once`,
    '--delay 1h',
    "--exclude '*.tmp'",
    '--exclude /logs',
    '--keep-deleted',
    '--bwlimit 7.6MiB',
    '--max-delete 5',
    `--heartbeat-url http://${nowhere}/...`,
  ]);
  expect(stderr).toContain('jobs.a: bwlimit: "8Mb" is read as bytes');
});

describe.concurrent('help', () => {
  test('lists every command', async () => {
    const { code, stdout } = await weedsync(['--help']);
    expect(code).toBe(0);
    const listed = [
      ...stdout
        .split('Commands:')[1]
        .split('\n\n')[0]
        .matchAll(/^ {2}(\S+)/gm),
    ].map((match) => match[1]);
    expect(listed.join(' ')).toBe(
      'sync status verify repair promote cutover versions restore checkpoint tail run rekey cat decrypt filer.sync filer.sync.verify help',
    );
  });

  test.each([
    'sync',
    'status',
    'verify',
    'repair',
    'checkpoint',
    'checkpoint set',
    'tail',
    'run',
    'rekey',
    'restore',
    'versions',
  ])('of %s has examples', async (name) => {
    const { code, stdout } = await weedsync([...name.split(' '), '--help']);
    expect(code).toBe(0);
    expect(stdout.split('Examples:')[1]).toContain(`weedsync ${name} `);
  });

  test('the reference names every flag', () => {
    const reference = readFileSync(join(PROJECT_ROOT, 'docs/reference.md'), 'utf8');
    expect(Object.keys(FLAGS).filter((name) => !new RegExp(`\`--${name}[ \`]`).test(reference))).toEqual([]);
  });
});
